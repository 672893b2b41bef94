# The swordfish model in JAGS, as a check on our sampler. It needs Debian's r-cran-rjags and the
# data under MSE_PUBLISHED_FILES, and the tests do not run it. From the clone: Rscript tests/support/swordfish_jags.R
suppressMessages(library(rjags))
read <- function(name) read.csv(paste0(Sys.getenv("MSE_PUBLISHED_FILES"), "/outside/jabba_swo_", name, ".csv"))
index <- as.matrix(read("cpue")[, -(1:2)])
errors <- as.matrix(read("se")[, -(1:2)])
seen <- which(!is.na(index), arr.ind = TRUE)

model <- "model{
K~dlnorm(log(200000),1/0.8326^2); r~dlnorm(log(0.42),1/0.37^2); psi~dlnorm(0,1/0.2462^2); ip~dgamma(4,0.01)
for(i in 1:7){q[i]~dunif(1e-30,100); it[i]~dgamma(0.001,0.001)}
P[1]~dlnorm(log(psi),10000)
for(t in 2:N){P[t]~dlnorm(log(max(P[t-1]+r/0.188*P[t-1]*(1-P[t-1]^0.188)-C[t-1]/K,0.005)),ifelse(t<first,10000,ip))}
for(t in 1:N){z[t]~dnorm(max(log(P[t]/top[t]),0),1000)}
for(n in 1:M){y[n]~dlnorm(log(q[ix[n]]*K*P[yr[n]]),1/(v[n]+1/it[ix[n]]))}
}"
data <- list(
  N = 66, C = read("catch")$Catch, first = min(seen[, 1]), z = rep(0, 66), top = c(1.1, rep(1, 65)),
  M = nrow(seen), y = index[seen], v = errors[seen]^2 + 0.2^2, ix = seen[, 2], yr = seen[, 1]
)
for (seed in 1:6) {
  start <- list(
    K = 2e5, r = 0.42, psi = 0.95, q = rep(0.05, 7), it = rep(100, 7), ip = 50,
    .RNG.name = "base::Mersenne-Twister", .RNG.seed = seed
  )
  chain <- jags.model(textConnection(model), data, start, quiet = TRUE, n.adapt = 5000)
  draws <- coda.samples(chain, c("K", "r"), 25000, thin = 5, progress.bar = "none")
  cat("medians", apply(draws[[1]], 2, median), "effective draws", effectiveSize(draws), "\n")
}
