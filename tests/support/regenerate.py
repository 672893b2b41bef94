"""What `scripts/validate` runs."""

import pages
import validation
from helpers import DATA

if __name__ == "__main__":
    for name, table in validation.paper_tables(validation.against_the_paper()).items():
        pages.rewrite("validation.md", name, table)
    validation.baseline().to_csv(DATA / "baseline.csv", index=False, float_format="%.10g")
