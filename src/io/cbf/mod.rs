//! The Conic Benchmark Format, with linear, second-order and semidefinite cones.
//!
//! A run of constraints in a second-order cone, and a matrix inequality, each get a block of slack variables.

mod read;

pub use read::recognises;
use read::{Coefficient, Domain, Sections};

use super::ProblemFile;
use super::text::{self, Fault, Parsed};
use crate::run::check_memory;
use crate::{Block, LinearForm, Result, Sdp};

/// What a constraint takes while it is built.
const BYTES_PER_ROW: f64 = 400.0;

/// form + constant lies in a linear domain.
#[derive(Default)]
struct Row {
    form: LinearForm,
    constant: f64,
}

impl Row {
    fn add(&mut self, block: usize, [row, col]: [usize; 2], value: f64) {
        self.form = std::mem::take(&mut self.form).entry(block, row, col, value);
    }
}

fn block_of(domain: Domain, count: usize) -> Option<Block> {
    match domain {
        _ if count == 0 => None,
        Domain::Zero => None,
        Domain::Free => Some(Block::Free(count)),
        Domain::Signed(_) => Some(Block::Diagonal(count)),
        Domain::SecondOrder => Some(Block::SecondOrder(count)),
        Domain::Rotated => Some(Block::RotatedSecondOrder(count)),
    }
}

/// The problem on its way.
struct Parts {
    blocks: Vec<Block>,
    /// The block, the place and the sign of each scalar variable that is not zero.
    variables: Vec<Option<(usize, usize, f64)>>,
    objective: Row,
    /// The scalar constraints, and then the lower triangle of each matrix inequality by rows.
    rows: Vec<(Domain, Row)>,
    /// The first row of each matrix inequality, and then the number of rows.
    starts: Vec<usize>,
}

impl Parts {
    fn new(file: &Sections<'_>) -> Self {
        let (mut blocks, mut variables, mut rows) =
            (Vec::from_iter(file.matrices.iter().copied().map(Block::Matrix)), Vec::new(), Vec::new());
        for &(domain, count) in &file.variables {
            let (block, sign) = (block_of(domain, count), if let Domain::Signed(sign) = domain { sign } else { 1.0 });
            variables.extend((0..count).map(|at| block.map(|_| (blocks.len(), at, sign))));
            blocks.extend(block);
        }
        let slack = |block: usize, row: usize, col: usize| {
            (Domain::Zero, Row { form: LinearForm::new().entry(block, row, col, -1.0), constant: 0.0 })
        };
        for &(domain, count) in &file.constraints {
            let cone = block_of(domain, count).filter(|block| !block.is_scalar());
            rows.extend(
                (0..count).map(|at| cone.map_or_else(|| (domain, Row::default()), |_| slack(blocks.len(), at, at))),
            );
            blocks.extend(cone);
        }
        let mut starts = vec![rows.len()];
        for &order in &file.inequalities {
            rows.extend(
                (0..order)
                    .flat_map(|row| (0..=row).map(move |col| (row, col)))
                    .map(|(row, col)| slack(blocks.len(), row, col)),
            );
            blocks.push(Block::Matrix(order));
            starts.push(rows.len());
        }
        Self { blocks, variables, objective: Row::default(), rows, starts }
    }

    fn add<'a>(&mut self, file: &Sections<'a>, section: &str, own: &Coefficient<'a>) -> Parsed<'a, ()> {
        let Coefficient { indices: [a, b, c, d], value, line } = *own;
        let below = |index: usize, count: usize, what: &str| {
            (index < count)
                .then_some(index)
                .ok_or_else(|| Fault::new(line, format!("there is no {what} {index}: there are {count}, from 0")))
        };
        let place = |orders: &[usize], what: &str, [at, row, col]: [usize; 3]| {
            below(row.max(col), orders[below(at, orders.len(), what)?], "row").map(|last| (at, [last, row.min(col)]))
        };
        let entry = |indices| {
            place(&file.inequalities, "matrix inequality", indices)
                .map(|(at, [row, col])| self.starts[at] + row * (row + 1) / 2 + col)
        };
        // One coefficient stands for both triangles.
        let of_matrix = |indices| {
            place(&file.matrices, "matrix variable", indices)
                .map(|(block, at)| Some((block, at, if at[0] == at[1] { value } else { 2.0 * value })))
        };
        let of_variable = |index: usize| {
            below(index, self.variables.len(), "variable")
                .map(|index| self.variables[index].map(|(block, at, sign)| (block, [at; 2], sign * value)))
        };
        let scalar = || below(a, self.starts[0], "constraint");
        let (row, term) = match section {
            "OBJFCOORD" => (None, of_matrix([a, b, c])?),
            "OBJACOORD" => (None, of_variable(a)?),
            "FCOORD" => (Some(scalar()?), of_matrix([b, c, d])?),
            "ACOORD" => (Some(scalar()?), of_variable(b)?),
            "HCOORD" => (Some(entry([a, c, d])?), of_variable(b)?),
            _ => {
                let row = if section == "BCOORD" { scalar()? } else { entry([a, b, c])? };
                self.rows[row].1.constant += value;
                return Ok(());
            }
        };
        let row = row.map_or(&mut self.objective, |row| &mut self.rows[row].1);
        term.into_iter().for_each(|(block, at, value)| row.add(block, at, value));
        Ok(())
    }
}

pub fn read(text: &[u8]) -> Result<ProblemFile> {
    check_memory(24 * text.len() as u64, "parsing the file")?;
    let file = read::sections(text).map_err(|fault| fault.locate(text))?;
    let scalars = file.variables.iter().chain(&file.constraints).map(|run| run.1 as f64);
    let entries = file.inequalities.iter().map(|&order| crate::linalg::triangle(order as f64));
    check_memory((BYTES_PER_ROW * scalars.chain(entries).sum::<f64>()) as u64, "the problem")?;
    let mut parts = Parts::new(&file);
    for ((section, _), coefficients) in read::SECTIONS.iter().zip(&file.coefficients) {
        coefficients.iter().try_for_each(|own| parts.add(&file, section, own)).map_err(|fault| fault.locate(text))?;
    }
    let Parts { mut blocks, mut objective, mut rows, .. } = parts;
    // A constant is the cost of a variable that is 1.
    if file.constant != 0.0 || blocks.is_empty() {
        objective.add(blocks.len(), [0; 2], file.constant);
        rows.push((Domain::Zero, Row { form: LinearForm::new().entry(blocks.len(), 0, 0, 1.0), constant: -1.0 }));
        blocks.push(Block::Diagonal(1));
    }
    let builder = Sdp::builder(&blocks);
    let builder = if file.maximises { builder.maximise(objective.form) } else { builder.minimise(objective.form) };
    let builder = rows.into_iter().fold(builder, |builder, (domain, Row { form, constant })| match domain {
        Domain::Free => builder,
        Domain::Signed(1.0) => builder.at_least(form, -constant),
        Domain::Signed(_) => builder.at_most(form, -constant),
        _ => builder.equal(form, -constant),
    });
    let warnings = text::open_end_warning(text).into_iter().collect();
    Ok(ProblemFile { problem: builder.build()?.into(), planted: None, warnings })
}
