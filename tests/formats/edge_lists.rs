//! Graphs as they are published: edge lists, CSV, DIMACS and METIS.

use certsdp::io::{GraphFile, GraphFormat, ReadOptions};
use certsdp::{Graph, VertexIds};

use super::*;

fn read_as(name: &str, bytes: impl AsRef<[u8]>, format: Option<GraphFormat>) -> Result<GraphFile> {
    let mut options = ReadOptions::default();
    options.graph_format = format;
    with_path(name, |path| {
        std::fs::write(path, bytes).unwrap();
        io::read_graph_with(path, &options)
    })
}

/// The weight of the edges at each vertex.
fn degrees(graph: &Graph) -> Vec<f64> {
    let alone = |own| (0..graph.vertices()).map(|vertex| if vertex == own { -1 } else { 1 }).collect();
    (0..graph.vertices()).map(|vertex| graph.cut(alone(vertex)).unwrap().weight).collect()
}

fn names(names: &[&str]) -> Option<VertexIds> {
    Some(VertexIds::Names(names.iter().map(|name| (*name).to_owned()).collect()))
}

#[test]
fn each_format_gives_the_same_path_however_it_is_saved() {
    let (unit, weighted) = ([1.0, 2.0, 1.0], [2.5, 1.5, -1.0]);
    let numbers = Some(VertexIds::Numbers(vec![0, 7, 900]));
    for (name, text, wanted, ids) in [
        ("snap.txt", "# Nodes: 3 Edges: 2\n0\t7\n7\t900\n", unit, numbers.clone()),
        ("both.txt", "7 900\n0 7\n900 7\n7 0\n", unit, numbers.clone()),
        ("out.konect", "% sym posweighted\n% 2 3 3\n0 7 2.5 1999\n900 7 -1 2001\n", weighted, numbers.clone()),
        ("weighted", "0 7 2.5\n7 900 -1\n", weighted, numbers.clone()),
        ("nx.txt", "0 7 {'weight': 2.5}\n7 900 {'c': 1, 'weight': np.float64(-1.0)}\n", weighted, numbers.clone()),
        ("nx.edgelist", "a b {}\nb c {}\n", unit, names(&["a", "b", "c"])),
        ("g.csv", "Weight,Source,Target\n2.5,0,7\n-1,7,900\n", weighted, numbers.clone()),
        ("g.csv", "from;to;weight\na;b;2,5\nb;c;-1\n", weighted, names(&["a", "b", "c"])),
        ("g.csv", "source,target\n\"Ng, A\",Zoë\nZoë,\"B \"\"C\"\"\"\n", unit, names(&["Ng, A", "Zoë", "B \"C\""])),
        ("g.col", "c a path\np edge 3 2\ne 1 2\ne 2 3\n", unit, None),
        ("g.gr", "p sp 3 4\na 1 2 2.5\na 2 1 2.5\na 2 3 -1\na 3 2 -1\n", weighted, None),
        ("g.graph", "% a path\n3 2\n2\n1 3\n2\n", unit, None),
        ("g.txt", "3 2 011\n9 2 2.5\n9 1 2.5 3 -1\n9 2 -1\n", weighted, None),
    ] {
        let plain = [text.to_owned(), text.replace('\n', "\r\n"), format!("\u{feff}{text}")];
        for text in plain {
            let file = read_as(name, &text, None).unwrap_or_else(|error| panic!("{text}: {error}"));
            assert_eq!((degrees(&file.graph), file.graph.ids()), (wanted.to_vec(), ids.as_ref()), "{text}");
            assert!(file.warnings.is_empty(), "{text}: {:?}", file.warnings);
        }
    }
}

#[test]
fn a_file_of_two_readings_names_both_and_the_format_chooses() {
    let cycle = "6 6\n2 6\n1 3\n2 4\n3 5\n4 6\n1 5\n";
    for (text, formats, edges) in [
        ("4 4\n2 4\n1 3\n2 4\n1 3\n", [GraphFormat::Metis, GraphFormat::Gset], [4, 2]),
        ("left right\na b\nb c\n", [GraphFormat::Csv, GraphFormat::Edges], [2, 3]),
    ] {
        for (format, edges) in formats.into_iter().zip(edges) {
            assert_refused(read_as("g.txt", text, None), &format!("`{format}`"));
            assert_eq!(read_as("g.txt", text, Some(format)).unwrap().graph.edges(), edges);
        }
    }
    assert_eq!(degrees(&read_as("g.graph", cycle, None).unwrap().graph), [2.0; 6]);
    assert_refused(read_as("g.txt", "3 3\n1 2\n2 3\n", None), "choose `edges`");
    assert_refused(read_as("g.txt", "0 1 2\n1 0 3\n", None), "`directed`");
    assert_eq!(degrees(&read_as("g.txt", "0 1 2\n1 0 3\n", Some(GraphFormat::Directed)).unwrap().graph), [5.0; 2]);
}

#[test]
fn a_doubtful_name_gets_a_warning() {
    for (text, warning) in
        [("1,2\n2,3\nn/a,1\n", "`n/a` is not"), ("ann,bob\nbob,Ann\nann,cy\n", "`ann` and `Ann` are")]
    {
        let warnings = read_as("g.csv", text, None).unwrap().warnings;
        assert!(matches!(&warnings[..], [only] if only.contains(warning)), "{warnings:?}");
    }
}

#[test]
fn faults_are_refused_by_line() {
    for (name, text, cause) in [
        ("g.txt", "0 1 1\n1 2\n", "line 2: this file's edges are two vertices and a weight"),
        ("g.csv", "source,target,weight\na,b,1\nb,c,heavy\n", "line 3: `heavy` is not a finite number"),
        ("g.col", "p edge 3 3\ne 1 2\ne 2 3\n", "line 1: the header gives 3 edges, but the file has 2"),
        ("g.col", "p edge 3 1\ne 1 4\n", "line 2: there is no vertex 4"),
        ("g.graph", "3 2\n2\n1 3\n1\n", "line 3: vertex 2 lists 3, which does not list it"),
    ] {
        assert_refused(read_as(name, text, None), cause);
    }
}
