"""What `scripts/validate` runs."""

import sys

import catch_at_age_fits
import hoki
import imports
import mse
import outside
import pages
import recovery
import robust_tables
import spread
import standard_rules
import validation
import wklife
from helpers import DATA, PUBLISHED_FILES

if __name__ == "__main__":
    for name, table in validation.paper_tables(validation.against_the_paper()).items():
        pages.rewrite("evidence/validation.md", name, table)
    pages.rewrite("evidence/validation.md", "spread", spread.table())
    for name, table in robust_tables.tables().items():
        pages.rewrite("evidence/robust.md", name, table)
    pages.rewrite("evidence/pei.md", "ensemble", robust_tables.ensemble())
    pages.rewrite("evidence/standard-rules.md", "findings", standard_rules.findings())
    pages.rewrite("evidence/validation.md", "assessments", validation.assessment_tables())
    falklands = mse.condition("falklands")
    pages.rewrite(
        "evidence/validation.md", "falklands", validation.falklands_table(falklands.estimates())
    )
    pages.rewrite("evidence/validation.md", "cmsy", validation.cmsy_table(falklands))
    validation.draw_readme_figures()
    if PUBLISHED_FILES:
        pages.rewrite("evidence/validation.md", "outside", outside.table())
        pages.rewrite("evidence/validation.md", "imports", imports.validation_table())
        pages.rewrite("evidence/validation.md", "catch-at-age", catch_at_age_fits.table())
        pages.rewrite("evidence/validation.md", "wklife", wklife.table())
        pages.rewrite("evidence/validation.md", "hoki", hoki.table())
    if "--recovery" in sys.argv:
        pages.rewrite("evidence/validation.md", "recovery", recovery.table())
        pages.rewrite("evidence/validation.md", "heavy", recovery.heavy_fishing_table())
        pages.rewrite("evidence/validation.md", "hessian", recovery.hessian_table())
    validation.baseline().to_csv(DATA / "baseline.csv", index=False, float_format="%.10g")
