"""The built API reference says what the signatures and the docstrings say."""

import ast
import inspect
import re
import textwrap
from copy import copy
from functools import cache

import markdown
import pytest
from bs4 import BeautifulSoup
from mkdocs.commands.build import build
from mkdocs.config import load_config

from tests.manual import ROOT
from tests.test_public_api import EXPORTED, PACKAGES, everything, parameters, pinned_lines, split
from tools.reference.markup import to_markdown
from tools.reference.tables import Entry, entries

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    """The reference as `make docs` builds it, without the manual's pages."""
    folder = tmp_path_factory.mktemp("site")
    config = load_config(
        str(ROOT / "mkdocs.yml"),
        site_dir=str(folder),
        exclude_docs="*.md\n!/api/*.md",
        nav=[f"api/{page}.md" for page in ("index", *PACKAGES)],
        strict=True,
    )
    build(config)
    return folder


@pytest.fixture(scope="module")
def pages(site):
    texts = [(site / "api" / package / "index.html").read_text("utf-8") for package in PACKAGES]
    return [BeautifulSoup(text, "html.parser") for text in texts]


@pytest.fixture(scope="module")
def shown(pages):
    """For each entry's path, its HTML without that of its members."""
    found = {}
    for page in pages:
        for entry in reversed(copy(page.article).select(".doc-object")):
            found[entry.find(class_="doc-heading")["id"]] = entry.extract()
    return found


def real(path):
    owner, _, name = path.rpartition(".")
    if path in EXPORTED:
        return EXPORTED[path]
    return getattr(real(owner) if "." in owner else __import__(owner), name)


def real_parameters(path):
    given = inspect.signature(real(path)).parameters
    return {name: parameter for name, parameter in given.items() if name != "self"}


def table(entry, title):
    """The rows of one of an entry's tables, each as a dict by the columns' heads."""
    heading = entry.find(class_="doc-section-title", string=f"{title}:")
    if heading is None:
        return []
    head, *rows = heading.find_next("table").find_all("tr")
    columns = [cell.get_text() for cell in head.find_all("th")]
    texts = [[cell.get_text().strip() for cell in row.find_all("td")] for row in rows]
    return [dict(zip(columns, cells, strict=True)) for cells in texts]


def parameter_rows(shown):
    for path, entry in shown.items():
        for row in table(entry, "Parameters"):
            yield path, row, real_parameters(path)[row["Name"].lstrip("*")]


def written_type(thing, name, section="Parameters"):
    """What the docstring has after ``name :``, if that is more than "optional"."""
    text = (inspect.getdoc(thing) or "").partition(f"{section}\n---")[2]
    line = re.search(rf"^(?:[\w*]+, )*\**{name}(?:, [\w*]+)*(?: : (.*))?$", text, re.MULTILINE)
    return line and (line[1] or "").removesuffix("optional").removesuffix(", ")


def annotation_in_source(thing, name):
    definitions = thing.__mro__ if inspect.isclass(thing) else [thing]
    for definition in definitions:
        tree = ast.parse(textwrap.dedent(inspect.getsource(definition))).body[0]
        for node in tree.body if inspect.isclass(thing) else [tree]:
            if isinstance(node, ast.AnnAssign) and node.target.id == name:
                return ast.unparse(node.annotation).strip("'")
            if isinstance(node, ast.FunctionDef) and (node is tree or node.name == "__init__"):
                given = [each for each in ast.walk(node.args) if isinstance(each, ast.arg)]
                [argument] = [each for each in given if each.arg == name]
                return ast.unparse(argument.annotation).strip("'")
    raise LookupError(name)


@cache
def all_parameters():
    return [(thing, each) for _, thing in everything() for each in parameters(thing) or ()]


def right_types(path, parameter):
    """Its type in words; or else its annotation, or the words for the very same argument."""
    if written := written_type(real(path), parameter.name):
        return {written}
    elsewhere = {
        written_type(thing, other.name)
        for thing, other in all_parameters()
        if (other.name, other.annotation) == (parameter.name, parameter.annotation)
    }
    return {annotation_in_source(real(path), parameter.name), *filter(None, elsewhere)}


def right_default(parameter):
    if parameter.default is not parameter.empty:
        return repr(parameter.default)
    empty = {parameter.VAR_POSITIONAL: "()", parameter.VAR_KEYWORD: "{}"}
    return empty.get(parameter.kind, "required")


def test_each_parameter_shows_its_own_default(shown):
    wrong = [
        f"{path}({row['Name']}): {row['Default']}, not {right_default(parameter)}"
        for path, row, parameter in parameter_rows(shown)
        if row["Default"] != right_default(parameter)
    ]
    assert not wrong


def test_each_parameter_shows_its_own_type(shown):
    wrong = [
        f"{path}({row['Name']}): {row['Type']}, not {right_types(path, parameter)}"
        for path, row, parameter in parameter_rows(shown)
        if row["Type"] not in right_types(path, parameter)
    ]
    assert not wrong


def test_no_type_is_empty_or_private(shown):
    """Where an annotation says nothing to a reader, the docstring must give the type in words."""
    wrong = [
        f"{path}({row.get('Name')}): {row['Type']}"
        for path, entry in shown.items()
        for title in ("Parameters", "Attributes", "Returns")
        for row in table(entry, title)
        if re.search(r"^(object|None)?$|optional|\b_", row["Type"])
        and not row.get("Name", "").startswith("*")  # these take anything
    ]
    assert not wrong


def test_a_group_has_a_row_for_each_name(shown):
    rows = {row["Name"]: row for row in table(shown["discrete.rate"], "Parameters")}
    assert (rows["network"]["Default"], rows["x0"]["Default"]) == ("required", "None")
    assert rows["network"]["Type"] == "Network or Links"
    for path, entry in shown.items():
        for row in table(entry, "Attributes"):
            assert row["Name"].isidentifier(), path
            assert row["Type"] == written_type(real(path), row["Name"], "Attributes"), path


def test_signatures_are_real_and_tables_complete(shown):
    for path, thing in everything():
        if path not in shown or not callable(thing):
            continue
        signatures = shown[path].select(".doc-signature")
        listed = [row["Name"].lstrip("*") for row in table(shown[path], "Parameters")]
        if parameters(thing) is None and not listed:
            assert not signatures, f"{path} needs merge_init_into_class: false in docs/api."
            continue
        given = real_parameters(path)
        assert sorted(listed) == sorted(given), path
        bare = inspect.Signature([each.replace(annotation=each.empty) for each in given.values()])
        expected = ast.parse(f"def {path.rpartition('.')[2]}{bare}: ...")
        [signature] = signatures
        printed = ast.parse(f"def {signature.get_text().strip()}: ...")
        assert ast.unparse(printed) == ast.unparse(expected)


def is_shown(path, shown):
    """Whether it has an entry, or its docstring is that of a base's member which has one."""
    if path in shown or path in EXPORTED:
        return path in shown
    owner, _, name = path.rpartition(".")
    bases = [base for base, kind in EXPORTED.items() if kind in inspect.getmro(EXPORTED[owner])]
    members = [f"{base}.{name}" for base in bases if f"{base}.{name}" in shown]
    return inspect.getdoc(real(path)) in [inspect.getdoc(real(member)) for member in members]


def test_every_public_name_appears(shown):
    paths = {split(line)[0] for line in pinned_lines()} | set(dict(everything()))
    assert not [path for path in sorted(paths) if not is_shown(path, shown)]


def test_no_private_name_appears(shown):
    assert not [path for path in shown if re.search(r"\._|\.spec$", path)]
    bases = [
        line.get_text() for entry in shown.values() for line in entry(class_="doc-class-bases")
    ]
    assert not [line for line in bases if re.search(r"\b_", line)]


def as_written(html):
    """The text of some HTML, with the marks from which its indices and italics were made."""
    html = copy(html)
    for tag, before, after in [("sub", "_", ""), ("sup", "^", ""), ("em", "*", "*")]:
        for element in html.find_all(tag):
            element.replace_with(before + element.get_text() + after)
    return html.get_text()


def essence(text):
    """Without the white space, and the marks that only group."""
    return re.sub(r"[\s`{}()]", "", text)


def documented(shown):
    for path, entry in shown.items():
        thing = real(path)
        if not isinstance(thing, tuple):  # a constant has only its type's docstring at run time
            yield path, entry, inspect.getdoc(thing) or ""


def test_no_character_of_a_docstring_is_lost(shown):
    lost = []
    for path, entry, docstring in documented(shown):
        page = essence(as_written(entry))
        description, *sections = re.split(r"^.+\n-{3,}$", docstring, flags=re.MULTILINE)
        # The heads of the tables' rows are not indented, and have been compared above.
        lines = description.splitlines() + re.findall(r"(?m)^(?: |>>>|\.\.\.).*", "".join(sections))
        for line in lines:
            text = re.sub(r"^\s*(- |\d\. )|::$", "", line)
            if essence(text) not in page:
                lost.append(f"{path}: {line}")
    assert not lost


def test_equations_and_examples_keep_their_lines(shown):
    for path, entry, docstring in documented(shown):
        displayed = [as_written(block).strip().splitlines() for block in entry("pre")]
        displayed = [list(map(essence, lines)) for lines in displayed]
        equations = re.findall(r"::\n\n( .*(?:\n+ .*)*)", docstring)
        examples = re.findall(r"(?m)^>>> (?:.+\n?)+", docstring)
        for block in equations + examples:
            assert list(map(essence, block.splitlines())) in displayed, path


def test_no_markup_is_left_over(shown):
    for path, entry, docstring in documented(shown):
        prose = copy(entry)
        for code in prose("code"):
            code.decompose()
        assert not re.search(r"::|`|:\w+:|^\.\. |---|>>>", prose.get_text(), re.MULTILINE), path
        assert len(entry("li")) == len(re.findall(r"(?m)^ *(- |\d\. )", docstring)), path
        for italics in entry("em"):
            assert italics.get_text() == "required" or italics.get_text()[0].isupper(), path


def test_the_pages_need_no_network(pages):
    for page in pages:
        sources = [tag.get("src") or tag.get("href") or "" for tag in page(["script", "link"])]
        assert not [source for source in sources if "//" in source]


def test_names_link_to_their_own_package(shown):
    def links(path):
        return {link.get_text(): link["href"] for link in shown[path]("a")}

    assert links("windfarm.annual_energy")["simulate"] == "#windfarm.simulate"
    assert links("dynsys.SteadyState")["simulate"] == "#dynsys.simulate"
    assert links("discrete.solve")["Network"] == "../dynsys/#dynsys.Network"
    assert links("discrete.AugDGM")["Algorithm"] == "#discrete.Algorithm"


@pytest.mark.parametrize(
    ("text", "html"),
    [
        ("θ* and x* differ", "<p>θ* and x* differ</p>"),
        ("a[i][j], [k](t), <b>", "<p>a[i][j], [k](t), &lt;b&gt;</p>"),
        ("See *A Title*.", "<p>See <em>A Title</em>.</p>"),
        ("w_ij² L_max", "<p>w<sub>ij</sub>² L<sub>max</sub></p>"),
        ("Σ_{l=1..k} k^(1/p)", "<p>Σ<sub>l=1..k</sub> k<sup>1/p</sup></p>"),
        ("gap^1.5, mean_squared_error", "<p>gap<sup>1.5</sup>, mean_squared_error</p>"),
        ('cut_in, "d_x", ``x_i``', '<p>cut_in, "d_x", <code>x_i</code></p>'),
        ("So::\n\n    α\n\n     β\n\nEnd", "<p>So:</p><pre><code>α\n\n β</code></pre><p>End</p>"),
        ("Run.\n\n::\n\n    d_x = 2 * x", "<p>Run.</p><pre><code>d_x = 2 * x</code></pre>"),
    ],
)
def test_markup(text, html):
    rendered = markdown.markdown(to_markdown(text, "dynsys"))
    assert str(BeautifulSoup(re.sub(r">\n+<", "><", rendered), "html.parser")) == html


def test_returned_values_may_be_grouped_or_unnamed():
    docstring = "Do.\n\nReturns\n-------\nx, y : float\n    Both.\nint\n\nRaises\n------\nError"
    assert entries(docstring, "Returns") == [
        Entry("x", "float", "``x``, ``y``: Both."),
        Entry("y", "float", "``x``, ``y``: Both."),
        Entry("", "int", ""),
    ]
