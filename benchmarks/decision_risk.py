"""What `decision_risk` changes in the paper's study: python benchmarks/decision_risk.py"""

import equirisk

from published_rates import compare, passes


def main() -> None:
    studies = [equirisk.Study.load(job) for job in ("paper", "paper_large")]
    exact = [equirisk.run_study(study) for study in studies]
    for risk in (0.001, 0.01, 0.1):
        quick = [equirisk.run_study(study.replace(decision_risk=risk)) for study in studies]
        pairs = list(zip(quick, exact, strict=True))
        changed = sum((a.rejected != b.rejected).sum().item() for a, b in pairs)
        rise = max(
            (a.rejection_rate - b.rejection_rate).where(a.hypothesis == "margin").max().item()
            for a, b in pairs
        )
        print(
            f"{risk}: {changed / sum(result.rejected.size for result in exact):.3%} of decisions "
            f"change; a level rises by at most {rise:.4f}; the published rates "
            f"{'reproduce' if passes(compare(quick)) else 'DO NOT reproduce'}",
            flush=True,
        )


if __name__ == "__main__":
    main()
