"""What one result's files record of its inputs and answers."""

import json
from dataclasses import dataclass
from pathlib import Path

from tbjax.errors import InputError
from tbjax.study.formats.manifests import is_older
from tbjax.study.schema import Study, read_study, validated
from tbjax.study.storage.folder import RESULTS, STUDY_FILES, Document
from tbjax.study.storage.outputs import StoredOutput, find_outputs, stored_fit_id, stored_result

# The modules that name these two load JAX.
FITTED_MODEL, FORECAST_DRAWS = "fitted-model.json", 1024
_INSTANT = 1e-6  # years


@dataclass(frozen=True, kw_only=True)
class Record:
    result: StoredOutput
    fit_id: str
    study: Study  # as it was fitted
    revision: int | None
    last_year: int  # that was fitted
    figures: dict[str, bytes] | None  # the files by their roles, if they can be read
    outputs: dict[str, StoredOutput]  # by their headings
    warnings: list[str]

    @property
    def results(self) -> Document:
        return self.result.document

    @property
    def draws(self) -> float:
        """How many independent draws its bands are worth."""
        fit, effective = self.study.fit, self.results["diagnostics"].get("min_ess")
        return min(effective or fit.chains * (fit.draws or 1), FORECAST_DRAWS)


def read_record(folder: str | Path) -> Record:
    result = stored_result(folder)
    found, warnings = find_outputs(result, result.folder)
    outputs = {output.heading: output for output in found}
    read = _older if is_older(result.document) else _present
    return read(result, outputs, warnings)


def _present(result: StoredOutput, outputs: dict[str, StoredOutput], warnings: list[str]) -> Record:
    fitted = json.loads(result.read(FITTED_MODEL))
    study = validated(Study, fitted["study"])
    files = {f"data {number}": table.file for number, table in enumerate(study.data, 1)}
    files |= {role: file for role, file in study.place if isinstance(file, str)}
    return Record(
        result=result,
        fit_id=stored_fit_id(result),
        study=study,
        revision=result.document["model_revision"],
        last_year=int(fitted["data_end"] - _INSTANT),
        figures={role: result.read(file) for role, file in files.items()},
        outputs=outputs,
        warnings=warnings,
    )


def _older(result: StoredOutput, outputs: dict[str, StoredOutput], warnings: list[str]) -> Record:
    from tbjax.study.formats import record  # here, as it loads the table reader

    folder, results = result.folder, result.document
    study = read_study(folder / STUDY_FILES[RESULTS])[0]
    try:
        figures = record.older_figures(folder, results, study)
    except InputError as error:
        figures, warnings = None, [*warnings, f"Its figures cannot be read. {error}"]
    return Record(
        result=result,
        fit_id=stored_fit_id(result),
        study=study,
        revision=record.older_revision(results, study),
        last_year=record.older_last_year(folder),
        figures=figures,
        outputs=outputs,
        warnings=[*record.older_meanings(results), *warnings],
    )
