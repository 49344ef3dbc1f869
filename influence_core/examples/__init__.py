"""Example data sets, each with a model and its source."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from influence_core.errors import DataError

DATA = Path(__file__).parent / "data"


@dataclass(frozen=True)
class Example:
    key: str
    title: str
    file: str
    formula: str
    notice: str
    source: str
    options: Mapping[str, Any] = field(default_factory=dict)  # of ModelOptions
    scheme: str | None = None
    level: str | None = None
    model: str | None = None  # of ReadOptions, for a file that R has saved

    @property
    def path(self) -> Path:
        return DATA / self.file


EXAMPLES = {
    example.key: example
    for example in (
        Example(
            "sleepstudy",
            "Sleep deprivation",
            "sleepstudy.csv",
            "Reaction ~ Days + (Days | Subject)",
            "Subject 332 barely moves the average slope, yet dominates the variances.",
            "Belenky et al. 2003, from the R package lme4",
        ),
        Example(
            "growth",
            "Jaw growth (saved in R)",
            "growth.rds",
            "distance ~ Sex * age11 + (age11 | Subject)",
            "A fitted model, as saveRDS wrote it. M13 moves the coefficients most, and M09 the "
            "variances.",
            "Potthoff and Roy 1964, from the R package nlme",
            {"method": "reml", "df": "containment"},
            model="model",
        ),
        Example(
            "radon",
            "Radon in Minnesota homes",
            "radon.csv",
            "log.radon ~ basement + uranium + (basement | county)",
            "Counties hold from 1 to 116 homes. See how far influence follows size.",
            "Gelman and Hill 2007, from the R package HLMdiag",
        ),
        Example(
            "exam",
            "Exam scores in London schools",
            "Exam.csv",
            "normexam ~ standLRT + sex + (standLRT | school)",
            "65 schools and 4,059 pupils. Pick a school, then drill down to its pupils.",
            "Goldstein et al. 1993, from the R package mlmRev",
        ),
        Example(
            "epilepsy",
            "Seizure counts in a trial",
            "epilepsy.csv",
            "seizures ~ log(baseline/4) * treated + log(age) + visit10 + (visit10 || patient)",
            "Perturbing the random effects picks out Zhu and Lee's five patients.",
            "Thall and Vail 1990, from the R package robustbase",
            {"family": "poisson"},
            "random_variance",
        ),
        Example(
            "cbpp",
            "Lung disease in cattle herds",
            "cbpp.csv",
            "cbind(incidence, size - incidence) ~ factor(period) + (1 | herd)",
            "Cases out of animals at risk. With only 15 herds, each one counts.",
            "Lesnoff et al. 2004, from the R package lme4",
            {"family": "binomial"},
        ),
        Example(
            "milk",
            "Milk protein, with drop-out (MMRM)",
            "Milk5.csv",
            "protein ~ Diet * factor(Time)",
            "Half the cows are gone by week 19. Without cow L21, the lupin diet's effect on the "
            "change by then turns significant.",
            "Pinheiro and Bates 2000, from the R package nlme",
            {"method": "reml", "correlation": "us(Time | Cow)"},
        ),
        Example(
            "wine",
            "Ratings of bitterness in wine (ordinal)",
            "wine.csv",
            "rating ~ temp + contact + (1 | judge)",
            "Nine judges rate from 1 to 5. Judge 3 alone holds down the effect of skin contact.",
            "Randall 1989, from the R package ordinal",
            {"family": "ordinal"},
        ),
        Example(
            "bcg",
            "Trials of the BCG vaccine (meta-analysis)",
            "bcg.csv",
            "yi ~ ablat + (1 | trial)",
            "The effect of latitude survives the loss of any trial. Without trial 7, the variance "
            "between trials nearly halves.",
            "Colditz et al. 1994, from the R package metadat",
            {"method": "reml", "known_variance": "vi"},
        ),
        Example(
            "creatinine",
            "Kidney function, with missing values",
            "creatinine.csv",
            "log(clearance) ~ log(weight) + log(serum_creatinine) + log(140 - age)",
            "Case 27 dominates. Next comes case 30, which a complete-case analysis never sees.",
            "Shih and Weisberg 1986, Table 1",
            {"missing": "em"},
        ),
        Example(
            "simulated",
            "Measurement error (simulated)",
            "simulated_pressure.csv",
            "pressure ~ sodium + age + (1 | clinic)",
            "Sodium is measured with known error. Row 17 was planted, and should stand out.",
            "Simulated for this project; not real patients",
            {"error_variance": {"sodium": 0.16}},
            level="row",
        ),
    )
}


def example_path(name: str) -> Path:
    """The file of an example, such as "sleepstudy". All are CSV but "growth", a saved model."""
    if name not in EXAMPLES:
        raise DataError(f"There is no example '{name}'. Choose from: {', '.join(EXAMPLES)}.")
    return EXAMPLES[name].path
