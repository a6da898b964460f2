"""How soon is a passing fault seen? Run it from the checkout: python examples/study.py"""

import pandas as pd

import pazz

RULE = "priority=300,ip,nw_dst=198.18.0.0/25"
FAULT = [f"at 1 s3 add-flow {RULE},actions=output:1", f"at 3 s3 del-flows --strict {RULE}"]

rows = []
for sampling in (10, 100):
    result = pazz.run_trial(
        "examples/tiny",
        inject=FAULT,
        source="s1:1",
        destination="s3:1",
        strategy="paper",
        sampling=sampling,
        rate=2000,
        seconds=4,
    )
    # A fault that no sample has shown has no time, and must not drop out of the table.
    first = min((finding.first_seen for finding in result.findings), default=float("inf"))
    rows.append({"sampling": sampling, "seen after (s)": first - result.started - 1})
print(pd.DataFrame(rows).round(2).to_string(index=False))

faults = pazz.load_results("figures/reference").faults
faults = faults.query("experiment == 'detection' and strategy == 'pazz' and category == 'Type-p'")
seconds = faults["seconds"].where(faults["outcome"] == "detected", float("inf"))
print("\nThe reference's median seconds to a Type-p fault, at a million packets a second:")
print(seconds.groupby(faults["sampling"]).median().round(2).to_string())
