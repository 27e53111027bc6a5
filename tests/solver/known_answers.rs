//! Public problems with published answers, from the folder that `CERTSDP_DATA` names.
//! `.ci/test` runs these when it is set.

use std::path::Path;

use certsdp::{Problem, Status, io};

use crate::common::*;

fn read(name: &str) -> Problem {
    let folder = std::env::var_os("CERTSDP_DATA").expect("CERTSDP_DATA names the folder of public problems");
    io::read_problem(Path::new(&folder).join(name)).unwrap().problem
}

#[test]
#[ignore = "needs CERTSDP_DATA"]
fn pose_graphs_reach_the_values_that_se_sync_certified() {
    let graphs = [
        ("tinyGrid3D", 18.51936642, 10.11956098),
        ("smallGrid3D", 1025.398056, 484.9760727),
        ("sphere2500", 1687.005814, 885.3627006),
        ("parking-garage", 1.262524427, 0.001732577970),
        ("intel", 52.34822729, 3.639645970),
        ("CSAIL", 31.70371588, 22.31314961),
    ];
    for (name, full, rotations) in graphs {
        let Problem::PoseGraph(graph) = read(&format!("g2o/{name}.g2o")) else { panic!("{name} is no pose graph") };
        let on_gpu = if ["smallGrid3D", "sphere2500"].contains(&name) { gpus(1e-8) } else { Vec::new() };
        for settings in on_gpu.iter().chain([&cpu(1e-8)]) {
            for (graph, value) in [(graph.clone(), full), (graph.clone().rotations_only(), rotations)] {
                let solution = expect(Status::Optimal, &graph.into(), settings);
                assert_near(solution.certificate.objective, value, 1e-6);
                assert!(solution.certificate.strictly_complementary);
            }
        }
    }
}

#[test]
#[ignore = "needs CERTSDP_DATA"]
fn an_ill_conditioned_graph_gets_a_bound_within_the_tolerance() {
    let problem = read("g2o/ais2klinik.g2o");
    let certificate = expect(Status::Optimal, &problem, &cpu(1e-8)).certificate;
    assert_near(certificate.objective, 188.501806, 1e-8);
    assert_near(certificate.bound.unwrap(), certificate.objective, 1e-8);
}

#[test]
#[ignore = "needs CERTSDP_DATA"]
fn semidefinite_programs_reach_their_published_values() {
    // The rank is given where the problem is k-exact.
    let files = [
        ("tight/distance-50.npz", 1.4154620382085, 1e-8, Some(3)),
        ("tight/distance-50.dat-s", -1.4154620382085, 1e-8, Some(3)),
        ("tight/sensors-100.dat-s", 19.0285970948, 1e-6, Some(2)),
        ("tight/G48.dat-s", 6000.0, 1e-6, Some(1)),
        ("tight/spurious-minimum.dat-s", 0.0, 1e-6, Some(1)),
        ("tight/localisation-1.dat-s", -62.6956, 1e-5, Some(1)),
        ("tight/localisation-4.dat-s", -20.9420, 1e-5, Some(1)),
        ("tight/localisation-7.dat-s", -143.273, 1e-5, Some(1)),
        ("tight/localisation-3.dat-s", -20.6675, 1e-5, None),
        ("sdplib/mcp100.dat-s", 226.1574, 1e-6, None),
        ("sdplib/mcp250-1.dat-s", 317.2643, 1e-6, None),
        ("sdplib/maxG11.dat-s", 629.1648, 1e-6, None),
        ("sdplib/theta1.dat-s", 23.0, 1e-6, None),
        // Published to six digits.
        ("sdplib/gpp100.dat-s", -44.9435, 2.3e-6, None),
        ("sdplib/truss1.dat-s", -8.999996, 1e-6, None),
    ];
    for (name, value, accuracy, rank) in files {
        let problem = read(name);
        let on_gpu = if name.contains("G48") || name.contains("mcp100") { gpus(1e-8) } else { Vec::new() };
        let seeded = (0..4).map(|seed| {
            let mut settings = cpu(1e-8);
            settings.seed = seed;
            settings
        });
        for settings in seeded.chain(on_gpu) {
            let solution = expect(Status::Optimal, &problem, &settings);
            assert_near(solution.certificate.objective, value, accuracy);
            assert_eq!(solution.certificate.strictly_complementary.then_some(solution.point.x.ncols()), rank, "{name}");
        }
    }
}

#[test]
#[ignore = "needs CERTSDP_DATA"]
fn hard_problems_get_their_published_verdicts() {
    for (name, status) in [("sdplib/infd1.dat-s", Status::Infeasible), ("sdplib/infp1.dat-s", Status::Unbounded)] {
        expect(status, &read(name), &cpu(1e-8));
    }
    for (name, value) in [("sdplib/control1.dat-s", 17.78463), ("sdplib/qap5.dat-s", -436.0)] {
        assert_near(expect(Status::Optimal, &read(name), &cpu(1e-8)).certificate.objective, value, 1e-6);
    }
    for (name, value) in [("arch0", 0.566517), ("control2", 8.3), ("qap6", -381.44), ("truss7", -900.001)] {
        let solution = certsdp::Solver::new(cpu(1e-8)).solve(&read(&format!("sdplib/{name}.dat-s"))).unwrap();
        assert!(matches!(solution.status, Status::Optimal | Status::NearOptimal), "{name}: {}", solution.status);
        assert_near(solution.certificate.objective, value, 2e-5);
        assert_near(solution.certificate.bound.unwrap(), value, 2e-5);
    }
}

#[test]
#[ignore = "needs CERTSDP_DATA"]
fn dependent_equalities_that_look_like_a_ray_have_their_optimum() {
    let certificate = expect(Status::Optimal, &read("small/rounded-equalities.dat-s"), &cpu(1e-8)).certificate;
    assert_near(certificate.objective, -720.0000015, 1e-8);
}

#[test]
#[ignore = "needs CERTSDP_DATA"]
fn sparse_problems_reach_their_values() {
    let grid = expect(Status::Optimal, &read("sparse/grid-300.dat-s.gz"), &cpu(1e-5)).certificate;
    assert!((-565_230.0..-550_000.0).contains(&grid.objective), "{grid:?}");
    assert_near(
        expect(Status::Optimal, &read("sparse/mater-4.dat-s.gz"), &cpu(1e-6)).certificate.objective,
        -134.2627,
        1e-6,
    );
}

#[test]
#[ignore = "needs CERTSDP_DATA"]
fn second_order_and_complex_files_reach_their_values() {
    let values = [("soc.mat", 5.0), ("complex.mat", -1.0), ("quantum.mat", -0.75395345), ("nb.mat.gz", -0.05070309)];
    for (name, value) in values.into_iter().chain([("nql30.mat.gz", -0.9460285), ("filter48_socp.mat.gz", 1.416129)]) {
        assert_near(
            expect(Status::Optimal, &read(&format!("cones/{name}")), &cpu(1e-6)).certificate.objective,
            value,
            2e-6,
        );
    }
}
