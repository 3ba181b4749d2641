"""`natural-history` as studies, results and batches of format version 1 mean it."""

from tbjax.core.model import Model
from tbjax.models.natural_history import notifications
from tbjax.models.natural_history.recipe import NaturalHistoryRecipe

WARNING = (
    "This study has format version 1, in which about 7% of `cases` are people treated again after "
    "failure, whom WHO's new and relapse cases leave out. To correct that, fit again into a new "
    "folder, with format_version = 2 in any study file."
)


def has_changed(model: Model) -> bool:
    """Whether it has the flows of `natural-history`, as its copies by age or other groups do."""
    flow = model.flows.get(notifications.NEW_AND_RELAPSE)
    moves_nobody = flow is not None and flow.source is None and flow.target is None
    return moves_nobody and notifications.ALL in model.flows


def as_in_version_1(model: Model) -> Model:
    if not has_changed(model):
        return model
    outputs = {
        name: (notifications.ALL,) if parts == (notifications.NEW_AND_RELAPSE,) else parts
        for name, parts in model.outputs.items()
    }
    recipe = model.recipe
    if isinstance(recipe, NaturalHistoryRecipe):
        recipe = NaturalHistoryRecipe(version_1=True)
    return model.redeclare(outputs=outputs, recipe=recipe)
