//! Names every public item, field, variant and trait implementation that commit c6a3a1a added, each with its type.

use std::fmt::{Debug, Display};
use std::hash::Hash;
use std::path::Path;

use certsdp::io::{self, AnyFile, GraphFile, ProblemFile, ReadOptions};
use certsdp::nalgebra::{DMatrix, DVector};
use certsdp::sprs::{CsMat, CsVec, TriMat};
use certsdp::{
    Adapter, Block, BlockValue, Cut, EdgeFit, Graph, LinearForm, Method, Node, Phase, Point, PoseGraph, Problem,
    Progress, Result, Run, Sdp, SdpBuilder, Settings, Solution, Solver, Status,
};

type Matrix = DMatrix<f64>;
type Vector = DVector<f64>;

/// Compiles if the type has these fields, of exactly these types.
macro_rules! fields {
    ($owner:ty { $($field:ident: $kind:ty),* }) => {
        const _: fn(&mut $owner) = |owner| { $(let _: [&mut $kind; 1] = [&mut owner.$field];)* };
    };
}

/// Compiles if each type has these traits.
macro_rules! traits {
    ([$($bounds:tt)*] for $($kind:ty),*) => {
        const _: fn() = || {
            fn has<T: $($bounds)*>() {}
            $(has::<$kind>();)*
        };
    };
}

fields!(Cut { weight: f64, sides: Vec<i8> });
fields!(EdgeFit { from: Node, to: Node, cost: f64 });
fields!(GraphFile { graph: Graph, warnings: Vec<String> });
fields!(Progress<'_> { bound: Option<f64> });
fields!(ReadOptions { ignore_unknown: bool });
fields!(Settings { max_rank: Option<usize>, max_iterations: Option<u64> });

traits!([Clone + Debug + Send + Sync + 'static] for
    AnyFile, BlockValue, Cut, EdgeFit, Graph, GraphFile, LinearForm, Node, ReadOptions, SdpBuilder);
traits!([PartialEq] for BlockValue, Cut, EdgeFit, Graph);
traits!([Default] for LinearForm, ReadOptions);
traits!([Copy + Eq + Ord + Hash + Display] for Node);

const _: fn(&Adapter) -> String = Adapter::driver;
const _: fn(&Adapter) -> Result<f64> = Adapter::bandwidth;

const _: [fn(&Graph) -> usize; 2] = [Graph::vertices, Graph::edges];
const _: fn(&Graph) -> Result<Sdp> = Graph::relaxation;
const _: fn(&Graph, Vec<i8>) -> Result<Cut> = Graph::cut;
const _: fn(&Graph, &Matrix, u64) -> Result<Cut> = Graph::round;
const _: fn(&mut Solver, &Graph, Run<'_>) -> Result<(Solution, Cut)> = Solver::maxcut;

const _: fn() -> LinearForm = LinearForm::new;
const _: fn(LinearForm, usize, f64, &CsVec<f64>) -> LinearForm = LinearForm::rank_one;
const _: fn(LinearForm, usize, usize, usize, f64) -> LinearForm = LinearForm::entry;
const _: fn(LinearForm, usize, &CsVec<f64>) -> LinearForm = LinearForm::vector;
const _: [fn(SdpBuilder, LinearForm) -> SdpBuilder; 2] = [SdpBuilder::minimise, SdpBuilder::maximise];
const _: [fn(SdpBuilder, LinearForm, f64) -> SdpBuilder; 3] =
    [SdpBuilder::equal, SdpBuilder::at_most, SdpBuilder::at_least];
const _: fn(SdpBuilder) -> Result<Sdp> = SdpBuilder::build;

const _: fn(&[Block]) -> SdpBuilder = Sdp::builder;
const _: fn(&Sdp) -> bool = Sdp::minimises;
const _: fn(&Sdp, &[f64]) -> Result<Sdp> = Sdp::with_sides;
const _: fn(&Sdp, LinearForm) -> Result<Sdp> = Sdp::with_objective;
const _: fn(&Sdp, &Point) -> Result<Vec<BlockValue>> = Sdp::by_block;

const _: fn(&PoseGraph) -> &[i64] = PoseGraph::landmark_ids;
const _: fn(&PoseGraph, &Point) -> Result<Vec<Vector>> = PoseGraph::landmarks;
const _: fn(&PoseGraph, &Point) -> Result<Vec<EdgeFit>> = PoseGraph::edge_fits;

const _: fn(usize) -> Block = Block::Free;
const _: fn(i64) -> [Node; 3] = |id| [Node::World, Node::Pose(id), Node::Landmark(id)];
const _: fn(ProblemFile, GraphFile) -> [AnyFile; 2] = |problem, graph| [AnyFile::Problem(problem), AnyFile::Graph(graph)];

fn block_fields(value: BlockValue) {
    match value {
        BlockValue::Matrix { factor, slack, slack_terms, .. } => {
            let _: (Matrix, CsMat<f64>, Vec<(f64, CsVec<f64>)>) = (factor, slack, slack_terms);
        }
        BlockValue::Vector { values, slack, .. } => {
            let _: (Vector, Vector) = (values, slack);
        }
        _ => {}
    }
}

fn sparse_arguments(compressed: CsMat<f64>, triplets: TriMat<f64>) -> [Result<Graph>; 2] {
    let _: LinearForm = LinearForm::new().matrix(0, &compressed).matrix::<TriMat<f64>>(0, &triplets);
    [Graph::new(&compressed), Graph::new::<TriMat<f64>>(&triplets)]
}

fn files(path: impl AsRef<Path> + Copy, options: &ReadOptions, graph: &Graph, sdp: &Problem, point: &Point, cut: &Cut) {
    let _: Result<ProblemFile> = io::read_problem_with(path, options);
    let _: Result<GraphFile> = io::read_graph(path);
    let _: Result<AnyFile> = io::read_any(path);
    let _: Result<AnyFile> = io::read_any_with(path, options);
    let _: Result<()> = io::write_cut(path, sdp, point, cut);
    let _: Result<(Point, Option<Cut>)> = io::read_cut(path, graph, sdp);
}

#[test]
fn variants_keep_their_names() {
    assert_eq!(format!("{} {}", Status::NearOptimal, Status::IterationLimit), "near_optimal iteration_limit");
    assert_eq!(format!("{} {}", Phase::FirstOrder, Phase::InteriorPoint), "first-order interior-point");
    assert_eq!(Method::InteriorPoint.to_string(), "interior-point");
    assert_eq!(format!("{}, {}, {}", Node::World, Node::Pose(3), Node::Landmark(4)), "the priors' frame, pose 3, landmark 4");
    assert!(Node::World < Node::Pose(9) && Node::Pose(9) < Node::Landmark(0));
}
