//! Pose graphs: weights, frames, faults and poses written back.

use certsdp::nalgebra::{DMatrix, DVector};
use certsdp::{Measurement, Point, Pose};

use super::*;

fn edge(from: i64, to: i64) -> String {
    format!("EDGE_SE2 {from} {to} 1 2 0.5 4 1 0.25 3 0 7\n")
}

/// The quaternion is a half turn about z, of length 2.
const SPATIAL: &str = "EDGE_SE3:QUAT 0 1 1 2 3 0 0 2 0  1 0 0 0.1 0 0 4 0 0 0 0 4 0 0 0 16 0 0 4 0 16\n";

/// The numbers of the file's last line.
fn last_numbers(bytes: Vec<u8>) -> Vec<f64> {
    let text = String::from_utf8(bytes).unwrap();
    text.lines().last().unwrap().split(' ').skip(1).map(|field| field.parse().unwrap()).collect()
}

/// The weights are private, so they are read from the graph's `Debug` form.
fn weights(graph: &PoseGraph) -> [f64; 2] {
    let shown = format!("{graph:?}");
    let value = |key| shown.split_once(key).unwrap().1.split(',').next().unwrap().parse().unwrap();
    ["rotation_weight: ", "translation_weight: "].map(value)
}

#[test]
fn weights_come_from_the_information_blocks() {
    for (line, expected) in [(&edge(0, 1)[..], [7.0, 22.0 / 7.0]), (SPATIAL, [4.0, 2.0])] {
        let found = weights(&graph(read("g.g2o", line).unwrap()));
        assert!(found.iter().zip(expected).all(|(a, b)| (a - b).abs() < 1e-14), "{found:?}");
    }
}

#[test]
fn a_graph_built_in_memory_keeps_its_weights() {
    for (dimension, len) in [(2, 11), (3, 30)] {
        let mut measurement = Measurement::new(-4, 9, Pose::identity(dimension));
        (measurement.rotation_weight, measurement.translation_weight) = (8.0, 0.25);
        let bytes = written("g.g2o", PoseGraph::new(vec![measurement]).unwrap());
        assert_eq!(weights(&graph(read("g.g2o", &bytes).unwrap())), [8.0, 0.25]);
        assert_eq!(last_numbers(bytes).len(), len);
    }
}

#[test]
fn edges_are_written_with_their_original_numbers() {
    let bytes = written("g.g2o", read("g.g2o", edge(5, 3)).unwrap().problem);
    assert_eq!(last_numbers(bytes), [5.0, 3.0, 1.0, 2.0, 0.5, 4.0, 1.0, 0.25, 3.0, 0.0, 7.0]);
}

#[test]
fn order_gaps_comments_and_the_name_do_not_matter() {
    let bare = graph(read("g.g2o", edge(70, 3) + &edge(3, 1 << 60)).unwrap());
    assert_eq!(bare.ids(), [3, 70, 1 << 60]);
    let text = format!("# made up\n{}\nVERTEX_SE2 70 1 1 1 # a guess\r\n{}", edge(70, 3), edge(3, 1 << 60));
    assert_eq!(graph(read("g.txt", text).unwrap()), bare);
}

#[test]
fn repeated_edges_each_count() {
    let file = read("g.g2o", edge(0, 1) + &edge(1, 0) + &edge(0, 1)).unwrap();
    assert_warns(&file, "line 2: poses 1 and 0 are joined again (2 repeated");
    assert_eq!(String::from_utf8(written("g.g2o", file.problem)).unwrap().lines().count(), 3);
}

#[test]
fn the_first_fix_sets_the_frame() {
    let file = read("g.g2o", edge(0, 1) + "FIX 1 0\nVERTEX_SE2 1 10 20 0\n").unwrap();
    assert_warns(&file, "the other FIX poses are not held");
    let graph = graph(file);
    let point = Point::new(DMatrix::from_row_slice(3, 2, &[1.0, 0.0, 0.0, 1.0, 1.0, 2.0]), DVector::zeros(0));
    let poses = graph.poses(&point).unwrap();
    assert_eq!([poses[0].translation.as_slice(), poses[1].translation.as_slice()], [[9.0, 18.0], [10.0, 20.0]]);
    assert_eq!(super::graph(read("g.g2o", written("g.g2o", graph.clone())).unwrap()), graph);
}

#[test]
fn faults_are_refused_by_name_and_line() {
    for (more, cause) in [
        ("EDGE_SE2_XY 0 2 1 1 1 0 1\n", "line 2: `EDGE_SE2_XY` is not modelled"),
        ("VERTEX_XY 2 1 1\n", "line 2: `VERTEX_XY` is not modelled"),
        (SPATIAL, "line 2: this line is 3-D, but the graph is 2-D from line 1"),
        ("VERTEX_SE2 8 0 0 0\n", "line 2: the graph is disconnected: vertex 8 has no edge"),
        (&edge(2, 3), "disconnected"),
        (&edge(1, 1), "line 2: the edge joins pose 1 to itself"),
        ("EDGE_SE2 1 2 0 0 0 1 2 0 1 0 1\n", "line 2: the translation block of the information is not positive"),
        ("EDGE_SE2 1 2 0 0 0 1 0 0 1 0 0\n", "line 2: the rotation block of the information is not positive"),
        ("EDGE_SE2 1 2 0 0 0 1 0", "line 2: EDGE_SE2 takes 11 numbers, but this line has 7"),
        ("VERTEX_SE2 1 0 0 0 0 0\n", "line 2: VERTEX_SE2 takes 4 numbers, but this line has 6"),
        ("VERTEX_SE2 1 0 NaN 0\n", "line 2: `NaN` is not a finite number"),
        ("VERTEX_SE2 1 0 0,5 0\n", "write decimals with a point"),
        ("VERTEX_SE3:QUAT 1 0 0 0 0 0 0 0\n", "line 2: the quaternion is zero"),
        ("VERTEX_SE2 1 0 0 0\nVERTEX_SE2 1 0 0 1\n", "line 3: vertex 1 has another pose on line 2"),
        ("FIX 5\n", "line 2: FIX names pose 5"),
    ] {
        assert_refused(read("g.g2o", edge(0, 1) + more), cause);
    }
    assert_refused(read("g.g2o", "VERTEX_SE2 0 0 0 0\n"), "no EDGE lines");
}

#[test]
fn poses_are_read_written_and_read_again() {
    let problem = read("g.g2o", SPATIAL).unwrap().problem;
    let origin = "VERTEX_SE3:QUAT 0 0 0 0 0 0 0 1\n";
    with_path("poses.g2o", |path| {
        let solution = |text: &str| std::fs::write(path, text).map(|()| io::read_solution(path, &problem)).unwrap();
        assert_refused(solution(origin), "no VERTEX line for pose 1");
        assert_refused(solution("VERTEX_SE2 0 0 0 0\n"), "line 1: the problem's poses are 3-D");
        assert_refused(solution("VERTEX_SE3:QUAT 2 0 0 0 0 0 0 1\n"), "vertex 2 is not a pose");

        // A quarter turn about z, from a quaternion that is not normalised. X stacks Rᵀ and tᵀ.
        let point = solution(&format!("{origin}VERTEX_SE3:QUAT 1 1 2 3 0 0 5 5\n")).unwrap();
        let expected = DMatrix::from_row_slice(4, 3, &[0., 1., 0., -1., 0., 0., 0., 0., 1., 1., 2., 3.]);
        assert!((&point.x - &expected).amax() < 1e-15);
        for path in [path.with_extension("npz"), path.to_owned()] {
            io::write_solution(&path, &problem, &point).unwrap();
            assert!((io::read_solution(&path, &problem).unwrap().x - &expected).amax() < 1e-15);
        }
        assert_eq!(graph(io::read_problem(path).unwrap()), graph(read("g.g2o", SPATIAL).unwrap()));
    });
}
