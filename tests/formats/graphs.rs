//! Gset edge lists and Matrix Market files.

use certsdp::Graph;
use certsdp::io::{AnyFile, GraphFile};
use certsdp::nalgebra::DMatrix;
use certsdp::sprs::TriMat;
use rand::RngExt;

use super::round_trips::{for_each_seed, value};
use super::*;

fn read_graph(bytes: impl AsRef<[u8]>) -> Result<GraphFile> {
    with_path("g.txt", |path| {
        std::fs::write(path, bytes).unwrap();
        io::read_graph(path)
    })
}

fn market(kind: &str, body: &str) -> String {
    format!("%%MatrixMarket matrix {kind}\n% a comment\n{body}")
}

/// The path 1 – 2 – 3.
fn path(first: f64, second: f64) -> Graph {
    Graph::new(&TriMat::from_triplets((3, 3), vec![0, 1], vec![1, 2], vec![first, second])).unwrap()
}

#[test]
fn a_quoted_weight_is_read_or_refused_and_never_dropped() {
    for text in [
        "3,2\n1,2,\"2,5\"\n2,3,\"-0,5\"\n",
        "\"3\",\"2\"\n\"1\",\"2\",\"2.5\"\n\"2\",\"3\",\"-0,500\"\n",
        "\"a title\"\n3 2\n1 2 \" 2.5 \" \"a remark\n2 3 -0.5\n",
    ] {
        assert_eq!(read_graph(text).unwrap().graph, path(2.5, -0.5), "{text}");
    }
    assert_refused(read_graph("3,2\n1,2,\"2,500\"\n2,3,1\n"), "line 2: `2,500` may have a decimal comma or");
    for weight in ["n/a", "", "1,234.5"] {
        assert_refused(read_graph(format!("3,1\n1,2,\"{weight}\"\n")), "is not a finite number");
    }
}

#[test]
fn text_is_read_as_people_save_it() {
    for text in ["3 2 \n1 2 1\n3 2 1\n".to_owned(), market("coordinate pattern symmetric", "3 3 2\n2 1\n3 2\n")] {
        for variant in files::variants(&text) {
            let file = read_graph(variant).unwrap();
            assert_eq!((file.graph, file.warnings), (path(1.0, 1.0), vec![]));
        }
    }
    for text in [
        "3 2\n1 2\n2 3\n",
        "# a title\n\n 3\t2 # the counts\n1,2,+1\n2.0e+00 3.0e+00 1D0\n\n",
        "%MatrixMarket MATRIX Coordinate Integer General\n3 3 2\n1 2 1\n2 3 1\n",
    ] {
        assert_eq!(read_graph(text).unwrap().graph, path(1.0, 1.0));
    }
}

#[test]
fn what_a_rule_settles_gets_a_warning() {
    for (text, warning) in [
        ("3 3\n1 2 3\n2 3 -1\n2 1 -1\n".to_owned(), "lines 2 and 4: an edge is given again (1 repeat(s) in all)"),
        ("3 3\n1 2 2\n2 2 5\n2 3 -1\n".to_owned(), "line 3: a vertex is joined to itself"),
        ("3 2\n1 2 2\n2 3 -1".to_owned(), "no line end"),
        (market("coordinate real general", "3 3 5\n1 2 1\n2 1 2\n1 2 1\n2 3 -1\n3 2 -1\n"), "lines 4 and 5 and 6"),
        (market("array real symmetric", "3 3\n9\n2\n0\n0\n-1\n0\n"), "1 loop(s)"),
    ] {
        let file = read_graph(text).unwrap();
        assert_eq!(file.graph, path(2.0, -1.0));
        assert!(matches!(&file.warnings[..], [only] if only.contains(warning)), "{:?}", file.warnings);
    }
}

#[test]
fn faults_are_refused_by_line() {
    for (text, cause) in [
        ("3 2\n1 2 1\n", "line 1: the header gives 2 edges, but the file has 1; it looks cut short"),
        ("3 1\n1 2 1\n2 3 1\n", "line 1: the header gives 1 edges, but the file has 2"),
        ("3 2000000000\n1 2 1\n", "cut short"),
        ("0 0\n", "line 1: a graph has from 1 to"),
        ("2000000000 0\n", "line 1: a graph has from 1 to"),
        ("3 -1\n", "line 1: in the numbers of vertices and edges, -1 is not from 0"),
        ("3 1\n0 1 1\n", "line 2: there is no vertex 0: they are 1 to 3"),
        ("3 1\n1 4 1\n", "line 2: there is no vertex 4"),
        ("3 1\n1 2.5 1\n", "line 2: `2.5` is not a 64-bit integer"),
        ("3 1\n1 2 nan\n", "line 2: `nan` is not a finite number"),
        ("3 1\n1 2 0,5\n", "line 2: this file's edges are two vertices and a weight, but `1 2 0,5` has 4"),
        ("3 2\n1 2 1\n2 3", "line 3: this file's edges are two vertices and a weight"),
        ("3 2\n1 2 1e308\n2 3 -1e308\n", "the sum of the weights overflows"),
    ] {
        assert_refused(read_graph(text), cause);
    }
    for (kind, body, cause) in [
        ("coordinate complex hermitian", "", "line 1: the banner has `complex`"),
        ("coordinate real skew-symmetric", "", "line 1: the banner has `skew-symmetric`"),
        ("array pattern general", "", "line 1: the banner has `pattern`"),
        ("coordinate real", "", "line 1: the banner has nothing where a graph's has `symmetric` or `general`"),
        ("coordinate real general", "", "line 2: the file ends before"),
        ("coordinate real general", "3 3\n", "line 3: `3 3` must be the numbers of rows, columns and entries"),
        ("coordinate real general", "3 2 0\n", "line 3: the matrix is 3×2"),
        ("coordinate pattern general", "3 3 1\n1 2 1\n", "line 4: this file's edges are two vertices and no weight"),
        ("coordinate real general", "3 3 2\n1 2 1\n2 1 2\n", "lines 4 and 5: entries (1, 2) and (2, 1) differ"),
        ("coordinate pattern general", "3 3 3\n1 2\n2 1\n3 2\n", "line 6: entries (3, 2) and (2, 3) differ"),
        ("array real general", "2 2\n0\n1\n2\n0\n", "line 5: entries (2, 1) and (1, 2) differ"),
        ("array real general", "1000000 1000000\n0\n", "line 3: the header gives 1000000000000 values"),
    ] {
        assert_refused(read_graph(market(kind, body)), cause);
    }
}

#[test]
fn a_graph_and_a_problem_each_point_to_their_command() {
    for text in ["3 1\n1 2 1\n".to_owned(), market("coordinate pattern symmetric", "3 3 1\n2 1\n")] {
        assert_refused(read("g.txt", &text), "`certsdp maxcut`");
        with_path("g", |file| {
            std::fs::write(file, text).unwrap();
            assert!(matches!(io::read_any(file).unwrap(), AnyFile::Graph(file) if file.graph == path(1.0, 0.0)));
        });
    }
    assert_refused(io::read_graph(fixture("plain.dat-s")), "`certsdp solve`");
}

/// Random graphs come back with the same bits from every layout.
#[test]
fn round_trips() {
    for_each_seed(|random| {
        let n = random.random_range(1..8);
        let lower = DMatrix::from_fn(n, n, |i, j| if i > j && random.random() { value(random) } else { 0.0 });
        let whole = &lower + lower.transpose();
        let places = || (0..n).flat_map(|j| (0..n).map(move |i| (i, j)));
        let mut sparse = |matrix: &DMatrix<f64>| {
            let mut lines = Vec::new();
            for (i, j) in places().filter(|&place| matrix[place] != 0.0) {
                lines.insert(
                    random.random_range(0..=lines.len()),
                    format!("{} {} {:e}\n", i + 1, j + 1, matrix[(i, j)]),
                );
            }
            format!("{n} {}\n{}", lines.len(), lines.concat())
        };
        let dense = |all: bool| {
            let values = places().filter(|(i, j)| all || i >= j).map(|place| format!("{:e}\n", whole[place]));
            format!("{n} {n}\n{}", values.collect::<String>())
        };
        let mut weights = TriMat::new((n, n));
        places().for_each(|(i, j)| weights.add_triplet(i, j, whole[(i, j)]));
        for text in [
            sparse(&lower),
            sparse(&lower.transpose()),
            market("coordinate real symmetric", &format!("{n} {}", sparse(&lower))),
            market("coordinate real general", &format!("{n} {}", sparse(&whole))),
            market("array real symmetric", &dense(false)),
            market("array real general", &dense(true)),
        ] {
            let file = read_graph(text).unwrap();
            assert_eq!((file.graph, file.warnings), (Graph::new(&weights).unwrap(), vec![]));
        }
    });
}
