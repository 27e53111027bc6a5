//! What a command works on, and the files in which it keeps a solution.

use std::path::{Path, PathBuf};

use certsdp::generate::{DistanceQmp, Planted};
use certsdp::io::{self, AnyFile, GraphFile, ProblemFile};
use certsdp::nalgebra::DMatrix;
use certsdp::{Cut, Graph, Point, Problem};

use super::args::Input;
use super::{Failure, print_error};

pub struct Loaded {
    pub problem: Problem,
    pub planted: Option<DMatrix<f64>>,
    /// The graph of which `problem` is the relaxation.
    pub graph: Option<Graph>,
}

/// Where the problem of a solve comes from.
#[derive(Clone)]
pub enum Origin {
    Problem(Input),
    Graph(PathBuf),
    Generated(DistanceQmp),
}

impl Origin {
    pub fn file(&self) -> Option<&Path> {
        match self {
            Self::Problem(Input { file, .. }) | Self::Graph(file) => Some(file),
            Self::Generated(_) => None,
        }
    }

    pub fn load(&self) -> Result<Loaded, Failure> {
        match self {
            Self::Problem(input) => {
                Loaded::of_problem(io::read_problem_with(&input.file, &input.options())?, &input.file).adjusted(input)
            }
            Self::Graph(path) => Loaded::of_graph(io::read_graph(path)?, path),
            Self::Generated(family) => {
                let Planted { qmp, x, .. } = family.generate()?;
                Ok(Loaded { problem: qmp.into(), planted: Some(x), graph: None })
            }
        }
    }
}

impl Loaded {
    pub fn problem_or_graph(input: &Input) -> Result<Self, Failure> {
        match io::read_any_with(&input.file, &input.options())? {
            AnyFile::Problem(file) => Self::of_problem(file, &input.file).adjusted(input),
            AnyFile::Graph(file) => Self::of_graph(file, &input.file)?.adjusted(input),
            _ => Err(Failure::usage(format!("{}: this is neither a problem nor a graph", input.file.display()))),
        }
    }

    fn of_problem(file: ProblemFile, path: &Path) -> Self {
        warn(path, &file.warnings);
        Self { problem: file.problem, planted: file.planted, graph: None }
    }

    fn of_graph(file: GraphFile, path: &Path) -> Result<Self, Failure> {
        warn(path, &file.warnings);
        let relaxation = file.graph.relaxation().map_err(|error| error.in_file(path))?;
        Ok(Self { problem: relaxation.into(), planted: None, graph: Some(file.graph) })
    }

    /// Applies the flags that change the problem.
    fn adjusted(mut self, input: &Input) -> Result<Self, Failure> {
        if input.rotations_only {
            let Problem::PoseGraph(graph) = self.problem else {
                return Err(Failure::usage(format!("{}: --rotations-only needs a pose graph", input.file.display())));
            };
            self.problem = graph.rotations_only().into();
        }
        Ok(self)
    }

    /// A solution, and for a graph the cut that comes with it.
    pub fn read_solution(&self, path: &Path) -> certsdp::Result<(Point, Option<Cut>)> {
        match &self.graph {
            Some(graph) => io::read_cut(path, graph, &self.problem),
            None => Ok((io::read_solution(path, &self.problem)?, None)),
        }
    }

    pub fn write_solution(&self, path: &Path, point: &Point, cut: Option<&Cut>) -> certsdp::Result<()> {
        match cut {
            Some(cut) => io::write_cut(path, &self.problem, point, cut),
            None => io::write_solution(path, &self.problem, point),
        }
    }
}

fn warn(path: &Path, warnings: &[String]) {
    warnings.iter().for_each(|warning| print_error(&format!("warning: {}: {warning}", path.display())));
}
