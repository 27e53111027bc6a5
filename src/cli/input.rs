//! What a command works on, and the files in which it keeps a solution.

use std::path::{Path, PathBuf};

use certsdp::generate::{DistanceQmp, Planted};
use certsdp::io::{self, AnyFile, GraphFile, GraphFormat, ProblemFile, ReadOptions};
use certsdp::nalgebra::DMatrix;
use certsdp::{Assignment, Cut, Graph, Point, Problem, Qubo, Solution};

use super::args::Input;
use super::{Failure, print_error};

pub struct Loaded {
    pub problem: Problem,
    pub planted: Option<DMatrix<f64>>,
    /// What `problem` is the relaxation of.
    pub discrete: Option<Discrete>,
}

pub enum Discrete {
    Graph(Graph),
    Qubo(Qubo),
}

pub enum Rounded {
    Cut(Cut),
    Assignment(Assignment),
}

impl Discrete {
    pub fn round(&self, solution: &Solution, seed: u64) -> certsdp::Result<Rounded> {
        match self {
            Self::Graph(graph) => graph.round_after(solution.status, &solution.point.x, seed).map(Rounded::Cut),
            Self::Qubo(qubo) => qubo.round_after(solution.status, &solution.point.x, seed).map(Rounded::Assignment),
        }
    }
}

impl Rounded {
    pub fn value(&self) -> f64 {
        match self {
            Self::Cut(cut) => cut.weight,
            Self::Assignment(assignment) => assignment.value,
        }
    }
}

/// Where the problem of a solve comes from.
#[derive(Clone)]
pub enum Origin {
    Problem(Input),
    Graph(PathBuf, Option<GraphFormat>),
    /// With whether it is maximised.
    Qubo(PathBuf, bool),
    Generated(DistanceQmp),
}

impl Origin {
    pub fn file(&self) -> Option<&Path> {
        match self {
            Self::Problem(Input { file, .. }) | Self::Graph(file, _) | Self::Qubo(file, _) => Some(file),
            Self::Generated(_) => None,
        }
    }

    /// What the report calls the value of the rounding, if there is one.
    pub fn rounding(&self) -> Option<&'static str> {
        match self {
            Self::Graph(..) => Some("cut"),
            Self::Qubo(..) => Some("value"),
            Self::Problem(_) | Self::Generated(_) => None,
        }
    }

    pub fn load(&self) -> Result<Loaded, Failure> {
        match self {
            Self::Problem(input) => {
                Loaded::of_problem(io::read_problem_with(&input.file, &input.options())?, &input.file).adjusted(input)
            }
            Self::Graph(path, format) => {
                let mut options = ReadOptions::default();
                options.graph_format = *format;
                Loaded::of_graph(io::read_graph_with(path, &options)?, path)
            }
            Self::Qubo(path, maximise) => {
                let file = io::read_qubo(path, *maximise)?;
                warn(path, &file.warnings);
                let relaxation = file.qubo.relaxation().map_err(|error| error.in_file(path))?;
                Ok(Loaded { problem: relaxation.into(), planted: None, discrete: Some(Discrete::Qubo(file.qubo)) })
            }
            Self::Generated(family) => {
                let Planted { qmp, x, .. } = family.generate()?;
                Ok(Loaded { problem: qmp.into(), planted: Some(x), discrete: None })
            }
        }
    }
}

impl Loaded {
    /// What this solution is of, and its origin's name for the rounding. A QUBO's file passes for a graph's, so there
    /// the solution decides.
    pub fn to_verify(
        input: &Input,
        format: Option<GraphFormat>,
        solution: &Path,
    ) -> Result<(Self, Option<&'static str>), Failure> {
        if let Some(maximise) = io::sense_of_assignment(solution) {
            let origin = Origin::Qubo(input.file.clone(), maximise);
            return Ok((origin.load()?.adjusted(input)?, origin.rounding()));
        }
        let mut options = input.options();
        options.graph_format = format;
        match io::read_any_with(&input.file, &options)? {
            AnyFile::Problem(file) => Ok((Self::of_problem(file, &input.file).adjusted(input)?, None)),
            AnyFile::Graph(file) => Ok((Self::of_graph(file, &input.file)?.adjusted(input)?, Some("cut"))),
            _ => Err(Failure::usage(format!("{}: this is neither a problem nor a graph", input.file.display()))),
        }
    }

    fn of_problem(file: ProblemFile, path: &Path) -> Self {
        warn(path, &file.warnings);
        Self { problem: file.problem, planted: file.planted, discrete: None }
    }

    fn of_graph(file: GraphFile, path: &Path) -> Result<Self, Failure> {
        warn(path, &file.warnings);
        let relaxation = file.graph.relaxation().map_err(|error| error.in_file(path))?;
        Ok(Self { problem: relaxation.into(), planted: None, discrete: Some(Discrete::Graph(file.graph)) })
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

    /// A solution, and any rounding that comes with it.
    pub fn read_solution(&self, path: &Path) -> certsdp::Result<(Point, Option<Rounded>)> {
        match &self.discrete {
            Some(Discrete::Graph(graph)) => {
                io::read_cut(path, graph, &self.problem).map(|(point, cut)| (point, cut.map(Rounded::Cut)))
            }
            Some(Discrete::Qubo(qubo)) => {
                io::read_assignment(path, qubo, &self.problem).map(|(point, x)| (point, x.map(Rounded::Assignment)))
            }
            None => Ok((io::read_solution(path, &self.problem)?, None)),
        }
    }

    pub fn write_solution(&self, path: &Path, point: &Point, rounded: Option<&Rounded>) -> certsdp::Result<()> {
        match (rounded, &self.discrete) {
            (Some(Rounded::Cut(cut)), _) => io::write_cut(path, &self.problem, point, cut),
            (Some(Rounded::Assignment(x)), Some(Discrete::Qubo(qubo))) => {
                io::write_assignment(path, qubo, &self.problem, point, x)
            }
            _ => io::write_solution(path, &self.problem, point),
        }
    }
}

fn warn(path: &Path, warnings: &[String]) {
    warnings.iter().for_each(|warning| print_error(&format!("warning: {}: {warning}", path.display())));
}
