"""Graphs from files."""

import networkx as nx
import pytest

from musik import Graph


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        (tmp_path / "edges.csv").write_text(content, encoding="utf-8")
        return Graph.from_csv(tmp_path / "edges.csv", **options)

    return read


def edges(graph):
    ends = [(a, b) for a in range(len(graph)) for b in graph.neighbours(a)]
    return {(graph.label(a), graph.label(b)): graph.edge_attributes(a, b) for a, b in ends}


def labels(graph):
    return [graph.label(id) for id in range(len(graph))]


@pytest.mark.parametrize("source", [nx.karate_club_graph(), nx.les_miserables_graph()])
@pytest.mark.parametrize(
    "write",
    [
        nx.write_weighted_edgelist,
        lambda source, path: nx.write_weighted_edgelist(source, path, delimiter=","),
        lambda source, path: nx.to_pandas_edgelist(source).to_csv(path),
        lambda source, path: nx.to_pandas_edgelist(source).astype({"weight": float}).to_csv(path, sep=";", decimal=","),
    ],
)
def test_what_networkx_and_pandas_write_comes_back(source, write, tmp_path):
    write(source, tmp_path / "edges")
    assert edges(Graph.from_csv(tmp_path / "edges")) == dict(source.to_directed().edges)


@pytest.mark.parametrize(
    "content",
    [
        "1,2,0.5\n2,3,4\n",
        "1 2 0,5\n2 3 4\n",
        "1.0,2,0.5\n2.0,3,4\n",
        "1 2\t0.5\n2 3\t4\n",
        "1 2 0,5\n2 3 4,0\n",
        "% asym\n  1   2\t0.5  # a note\n#9 9 9\n2 3 4\n",
        "# Directed graph: roads.txt\n# Nodes: 3 Edges: 2\n# FromNodeId\tToNodeId\tweight\n1\t2\t0.5\n2\t3\t4\n",
        "# weight to from\n0.5 2 1\n4 3 2\n",
        "Roads, by length\n\nweight;TO;From\n0,5;2;1\n4;3;2\n",
        "Roads\nSource Node, Target Node, weight\n1, 2, 0.5\n2, 3, 4\n",
        "here|there|weight\n1|2|0.5\n2|3|4\n",
    ],
)
def test_usual_forms(read, content):
    assert edges(read(content, directed=True)) == {(1, 2): {"weight": 0.5}, (2, 3): {"weight": 4}}


def test_columns_are_chosen_by_name_or_position(read):
    content = "from,to,A,B,weight,Km\nx,y,p,q,1,2\n"
    expected = {("q", "p"): {"from": "x", "to": "y", "weight": 1, "Km": 2}}
    for options in {"source": "b", "target": "A", "weight": "km"}, {"source": 3, "target": 2, "weight": 5}:
        graph = read(content, directed=True, **options)
        assert (edges(graph), graph.weights(1)) == (expected, (2,))
    assert read(content, weight=False).weights(0) == (1,)
    assert read("u,v,Distance\na,b,7\n").weights(0) == (7,)
    assert read("u,v,distance\na,b,7\n", weight=False).weights(0) == (1,)


def test_further_columns_are_attributes(read):
    content = "from,to,lanes,zip,road\na,b,2,007,1\nb,c,,12,M1\n"
    expected = {("a", "b"): {"lanes": 2, "zip": "007", "road": "1"}, ("b", "c"): {"zip": "12", "road": "M1"}}
    assert edges(read(content, directed=True)) == expected
    assert edges(read(content, directed=True, attributes=False)) == {("a", "b"): {}, ("b", "c"): {}}
    assert read("1 2 3 red\n").edge_attributes(0, 1) == {"weight": 3, 3: "red"}


@pytest.mark.parametrize(
    ("content", "options", "expected"),
    [
        ("10,9\n9,-1\n", {}, [-1, 9, 10]),
        ("007,7\n7,10\n", {}, ["007", "10", "7"]),
        ("007,7\n7,10\n", {"labels": int}, [7, 10]),
        ("1.1,1.10\n1.0,1\n", {}, ["1", "1.0", "1.1", "1.10"]),
        (f"{10:.18e} {9:.18e}\n", {}, [9, 10]),
        (f"{0.5:.18e} {9:.18e}\n", {}, [f"{0.5:.18e}", f"{9:.18e}"]),
        ("10,9\n", {"labels": str}, ["10", "9"]),
        ("from,to\nNA,nan\n", {}, ["NA", "nan"]),
        ("New York,San Jose\nSan Jose,Le Mans\n", {}, ["Le Mans", "New York", "San Jose"]),
        ('"New York" Rome\nRome Oslo\n', {}, ["New York", "Oslo", "Rome"]),
        ("#a,#b\n#b,#c\nd,#a\n", {}, ["#a", "#b", "#c", "d"]),
        ("source,target,5\nsource,a,3\n", {}, ["a", "source", "target"]),
        ("left,right\n1,2\n", {}, [1, 2]),
        ("a,b\nc,d\n", {"header": True}, ["c", "d"]),
        ("from,to\nc,d\n", {"header": False}, ["c", "d", "from", "to"]),
        ("from,to\n", {"nodes": [4]}, [4]),
    ],
)
def test_labels(read, content, options, expected):
    assert labels(read(content, **options)) == expected


def test_options_reach_the_numbers_and_the_graph(read):
    content = "from;to;weight\na;b;1.500\nb;a;2\n"
    assert read(content, decimal=".", duplicates="sum").weights(0) == (3.5,)
    assert read(content, decimal=",", duplicates="max").weights(0) == (1500,)
    assert read("1,2\n", positions={2: (3, 4)}).coordinates(1) == (3, 4)


@pytest.mark.parametrize(
    ("content", "options", "words"),
    [
        ("a,b\nc,d\n", {}, "line 1: 'a' and 'b' could be nodes or the names of columns; give header="),
        ("go,to\nfrom,to\nto,go\n", {}, "line 2: this could be the header or an edge"),
        ("id,x,y\n1,2,3\n", {}, "line 1: the header does not say .* two of 'id', 'x', 'y'"),
        ("from,source,to\n1,2,3\n", {}, "line 1: 'from' and 'source' could each be the source"),
        ("from,to\n1,2\n", {"weight": "km"}, "line 1: there is no column 'km'; give weight= one of 'from', 'to'"),
        ("from,to,km\n1,2,\n", {"weight": "km"}, "has nothing in column 'km'"),
        ("1,2\n", {"target": 2}, "line 1: there is no column 2"),
        ("1,2\n", {"source": 0, "target": 0}, "line 1: the source and the target are one column"),
        ("from,to\n1,2\n3,\n", {}, "line 3: an edge needs two nodes"),
        ("from,to\n1,2\n3,#N/A\n", {}, "line 3: an edge needs two nodes, and has '#N/A'"),
        ("1,2\n2,3,5\n3,4,6\n", {}, "line 1: the edge from 1 to 2 has no weight"),
        ("1,2,3\n2,3,NaN\n", {}, "line 2: the edge from 2 to 3 has the weight nan"),
        ("1,2,3\n2,3,n/a\n", {}, "line 2: 'n/a' in cell 3 is not a number"),
        ("1,2,3\n2,1,4\n", {}, "line 2: the edge from 2 to 1 has the weight 4.0, and had 3.0 before"),
        ("1;2;1.500\n", {}, "line 1: .* could be 1.5 or 1500; .* or give decimal="),
        ("1;2;1.5\n", {"decimal": ","}, "line 1: .* does not have ',' as its decimal mark"),
        ("1,2\n2,x\n", {"labels": int}, "line 2: `labels` refused 'x'"),
        ("from,to,x,x\n1,2,3,4\n", {}, "line 1: two columns are named 'x'"),
        ("0 1 {'weight': 3}\n", {}, "line 1: .* networkx.read_edgelist"),
        ("1\n2\n", {}, "line 1: there is one column"),
    ],
)
def test_faults_are_named_with_their_lines(read, content, options, words):
    with pytest.raises(ValueError, match=f"edges.csv,? {words}"):
        read(content, **options)


def test_a_matrix_is_not_taken_for_edges(tmp_path):
    (tmp_path / "web.mtx").write_text("%%MatrixMarket matrix coordinate real general\n2 2 1\n1 2 0.5\n")
    with pytest.raises(ValueError, match="Matrix Market"):
        Graph.from_csv(tmp_path / "web.mtx")


@pytest.mark.parametrize(
    "text",
    [",a,b,km\n0,10,20,1.5\n1,20,30,2.25\n", ",x,y,z\nx,0.0,1.0,1.0\ny,1.0,0.0,0.0\n", ",0,1,2\n0,0,1,1\n1,1,0,0\n"],
)
def test_the_index_of_a_data_frame_is_not_taken_for_the_source(text, tmp_path):
    (tmp_path / "edges.csv").write_text(text)
    with pytest.raises(ValueError, match="line 1: the header does not say which columns"):
        Graph.from_csv(tmp_path / "edges.csv")


def test_two_named_columns_beside_an_index_are_the_nodes(tmp_path):
    (tmp_path / "edges.csv").write_text(",start,finish\n0,Leeds,York\n1,York,Hull\n")
    graph = Graph.from_csv(tmp_path / "edges.csv")
    assert sorted(map(graph.label, range(len(graph)))) == ["Hull", "Leeds", "York"]


def test_a_matrix_market_file_is_known_by_its_banner(tmp_path):
    (tmp_path / "edges.txt").write_text("%%MatrixMarket matrix coordinate real general\n3 3 2\n1 2 0.5\n2 3 1.5\n")
    with pytest.raises(ValueError, match="is a Matrix Market file"):
        Graph.from_csv(tmp_path / "edges.txt")
