"""``dynsys compare``. Heavy imports wait until it runs."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

import typer
from typer import Option

from dynsys import reporting
from dynsys.errors import DynsysError, InputError, warn

if TYPE_CHECKING:
    from discrete import Algorithm, Comparison
    from dynsys import Problem
    from dynsys.links import Links
    from dynsys.network.changing.spec import LinkModel

app = typer.Typer(no_args_is_help=True)

Loss = Literal["least-squares", "logistic", "multinomial", "huber", "svm"]
Graph = Literal["geometric", "random", "ring", "line", "star", "complete"]
_ACCURACY = 1e-6  # the report counts the iterations that cut the error by this factor


@app.command()
def compare(
    data: Annotated[Path, typer.Argument(help="A table (CSV, TSV or xlsx), or a LIBSVM file.")],
    target: Annotated[
        str | None, Option(metavar="COLUMN", help="What to predict: a name, a number or 'last'.")
    ] = None,
    loss: Annotated[
        Loss | None, Option(help="By default logistic for classes, else least squares.")
    ] = None,
    ridge: Annotated[
        float | None, Option(help="The weight of |x|²/2; by default 1 for classes, else 0.")
    ] = None,
    l1: Annotated[float, Option(help="The weight of the features' ℓ1 norm.")] = 0.0,
    standardize: Annotated[bool, Option(help="Give each feature mean 0 and variance 1.")] = True,
    agents: Annotated[int, Option(min=1, help="How many share the rows.")] = 20,
    graph: Annotated[Graph, Option(help="Who talks to whom.")] = "geometric",
    link_loss: Annotated[
        float, Option(min=0.0, max=1.0, help="The chance that a link is down in a round.")
    ] = 0.0,
    algorithms: Annotated[
        str | None, Option(metavar="NAMES", help="Such as EXTRA,DFBBS; by default some that fit.")
    ] = None,
    iterations: Annotated[int, Option(min=1, help="The length of each run.")] = 5000,
    repeats: Annotated[
        int | None, Option(min=1, help="Runs of each; by default 10 if links fail, else 1.")
    ] = None,
    seed: Annotated[int, Option(min=0, help="For the graph, the rows and the links.")] = 0,
    scheduler: reporting.Scheduler = None,
    out: reporting.Out = None,
    as_json: reporting.AsJson = False,
    exclude: Annotated[
        list[str] | None, Option(metavar="COLUMNS", help="Leave these out, such as id,date.")
    ] = None,
    categorical: Annotated[
        list[str] | None, Option(metavar="COLUMNS", help="Their numbers stand for categories.")
    ] = None,
    header: Annotated[
        bool | None, Option(help="Whether the first row has names, where that is not plain.")
    ] = None,
    sheet: Annotated[str | None, Option(help="The sheet of a workbook.")] = None,
    split: Annotated[
        Literal["random", "label"], Option(help="Deal the rows out at random, or sorted by target.")
    ] = "random",
    batch: Annotated[
        int | None, Option(min=1, help="Estimate each gradient from so many rows.")
    ] = None,
    defaults: Annotated[
        Literal["fastest", "local"], Option(help="With 'local', no default step uses the optimum.")
    ] = "fastest",
) -> None:
    """Compare decentralized algorithms on a data set of your own."""
    import discrete
    from discrete.running.drawing import main_metric
    from discrete.studies.data import problem_of, read_data
    from dynsys.sweeps.pool import cluster

    table = read_data(
        data,
        target,
        loss,
        standardize=standardize,
        exclude=_names(exclude),
        categories=_names(categorical),
        header=header,
        sheet=sheet,
    )
    problem = problem_of(table, agents, ridge=ridge, l1=l1, seed=seed, by_label=split == "label")
    links = _links(graph, agents, link_loss, seed)
    chosen = _algorithms(algorithms, problem, links.spec, batch)
    reporting.output_folder(out)
    error = main_metric(discrete.solve(problem, links, chosen[0], 0, check=False).keys())
    if error == "residual":
        try:
            problem.optimum()
        except DynsysError as why:
            warn(f"The error shown is the residual. {why}", UserWarning)
    with cluster(scheduler) as client:
        result = discrete.compare(
            problem,
            links,
            chosen,
            iterations,
            repeats=repeats,
            seed=seed,
            batch=batch,
            executor=client,
            defaults=defaults,
        )
    if out is not None:
        _write(result, out)
    facts = {"rows": len(table.targets), "features": table.names, "loss": table.loss}
    facts |= {"means": table.means, "scales": table.scales}
    facts |= {"agents": agents, "graph": graph, "link_loss": link_loss}
    facts |= {"classes": table.classes, "split": split, "batch": batch}
    _report(result, error, facts, as_json)


def _names(given: list[str] | None) -> list[str]:
    return [name.strip() for each in given or () for name in each.split(",")]


def _links(graph: str, agents: int, loss: float, seed: int) -> "Links":
    import networkx as nx

    import dynsys

    drawn: Any = {"geometric": dynsys.graphs.random_geometric, "random": dynsys.graphs.random_edges}
    fixed = {"ring": nx.cycle_graph, "line": nx.path_graph, "complete": nx.complete_graph}
    if graph in drawn:
        network = drawn[graph](agents, seed=seed)
    else:
        network = dynsys.Network(
            fixed[graph](agents) if graph in fixed else nx.star_graph(agents - 1)
        )
    return dynsys.RandomLinks(network, 1 - loss) if loss else dynsys.links.Links(network)


def _algorithms(
    names: str | None, problem: "Problem", links: "LinkModel", batch: int | None
) -> list["Algorithm"]:
    from discrete.algorithms.catalog import built_in
    from discrete.running.compatibility import fitting

    known = {name.casefold(): kind for name, kind in built_in().items() if kind.needs.cost}
    if names is None:
        usual = (
            "DGD EXTRA NIDS AugDGM DFBBS"
            if problem.regularizer is None
            else "DGD PGEXTRA NIDS ProximalSplitting TriPD"
        )
        if links.changing:
            usual = "DSM AsynDGM DIGing"
            if problem.cost.strong_convexity.all():
                usual += " DFBBS"
        if batch:
            usual = "DGD DSM DIGing GTSAGA"
        fit = fitting(problem, links)
        wanted = [name for name in usual.split() if name in fit]
        if problem.constraint or (links.changing and problem.regularizer):
            wanted += ["DPDAD"] if links.changing else ["DPDAS", "DPDAD"]
    else:
        wanted = names.replace(",", " ").split()
    keys = [name.replace("-", "").replace("_", "").casefold() for name in wanted]
    if not keys or not known.keys() >= set(keys):
        choices = ", ".join(fitting(problem, links))
        raise InputError(f"--algorithms must be among {choices}; got {names!r}.")
    return [known[key]() for key in keys]


def _write(result: "Comparison", out: Path) -> None:
    from dynsys.results.csv import write_csv

    figure = reporting.new_figure(11, 4)
    left, right = figure.subplots(1, 2, sharey=True)
    if legend := result.plot(ax=left).get_legend():
        legend.remove()
    result.plot(against="messages", ax=right).set_ylabel("")
    reporting.save_figure(figure, out / "compare.png")
    write_csv(result.table(accuracy=_ACCURACY), out / "compare.csv")
    result.save(out / "compare.nc")


def _report(result: "Comparison", error: str, facts: dict[str, Any], as_json: bool) -> None:
    from discrete.running.drawing import CENTRAL_MARK
    from dynsys.arguments import listing

    rows = result.table(accuracy=_ACCURACY).to_dict("index")
    ending = result.shortfall()
    remarks = result.remarks().replace("defaults='local'", "--defaults local")
    if as_json:
        for row, x in zip(rows.values(), result.x, strict=True):
            mean, width = x.mean(axis=0), len(facts["features"]) + 1
            is_several = facts["loss"] == "multinomial"
            row["coefficients"] = mean.reshape(-1, width) if is_several else mean[:width]
        more = {"iterations": result.iteration[-1], "error": error, "accuracy": _ACCURACY}
        more |= {"ending": ending, "remarks": remarks}
        reporting.print_json(facts | more | {"algorithms": rows})
        return

    notes = "\n".join(filter(None, [ending, remarks]))
    classes = f"Classes: {listing(facts['classes'], most=20)}.\n" if facts["classes"] else ""

    def name(label: str, row: dict[str, float]) -> str:
        return label + (CENTRAL_MARK if row.get("used_optimum") else "")

    def cells(row: dict[str, float]) -> list[str]:
        costs = (row[key] for key in ("iterations", "messages", "gradients"))
        final = "diverged" if row["diverged"] else f"{row['final']:.1e}"
        return [
            final,
            *(f"{n:,.0f}" if n < float("inf") else "-" for n in costs),
            f"{row['seconds']:.2f}",
        ]

    reporting.print_table(
        f"{facts['loss']} on {facts['rows']:,} rows and {len(facts['features'])} features; "
        f"{facts['agents']} agents, {facts['graph']} graph, {facts['link_loss']:.0%} of links down",
        ["algorithm", f"final {error}", "iterations", "messages", "gradients", "seconds"],
        [[name(label, row), *cells(row)] for label, row in rows.items()],
        f"Features: {listing(facts['features'], most=100)}.\n"
        f"{classes}Counts are those needed to cut the {error} by {1 / _ACCURACY:.0e}; '-' means "
        f"more than {result.iteration[-1]:,} iterations.\n{notes}".strip(),
    )
