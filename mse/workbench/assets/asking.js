// Asking the server. A new question cancels the last, so a slow answer never replaces a newer one.

let asking = null;

function cancel() {
  asking?.abort();
  asking = null;
}

/** The result, or null if the question was cancelled. */
async function ask(path, question, onProgress) {
  cancel();
  const own = (asking = new AbortController());
  try {
    const options = { method: "POST", body: JSON.stringify(question), signal: own.signal };
    const response = await fetch(path + location.search, { ...options, headers: { "Content-Type": "application/json" } });
    if (!response.ok) throw new Error(await response.text());
    for await (const { progress, error, result } of linesOf(response)) {
      if (own.signal.aborted) return null;
      if (error !== undefined) throw new Error(error);
      if (result) return result;
      onProgress(progress);
    }
    throw new TypeError("the answer was cut short");
  } catch (error) {
    if (own.signal.aborted) return null;
    throw error instanceof TypeError ? new Error("The server does not answer. Is mse serve still running?") : error;
  } finally {
    if (asking === own) asking = null;
  }
}

async function* linesOf(response) {
  const reader = response.body.pipeThrough(new TextDecoderStream()).getReader();
  let unfinished = "";
  for (let part = await reader.read(); !part.done; part = await reader.read()) {
    const lines = (unfinished + part.value).split("\n");
    unfinished = lines.pop();
    yield* lines.map((line) => JSON.parse(line));
  }
}
