//! One line of a g2o file.

use nalgebra::{DMatrix, DVector, Matrix3, Quaternion, Rotation2, UnitQuaternion, Vector4};

use super::tags;
use crate::io::text::{self, Fault, Parsed};
use crate::{Measurement, Pose};

pub enum Record {
    Vertex(i64, Pose),
    Edge(Measurement),
    Fix(Vec<i64>),
}

impl Record {
    /// `None` for a blank line or a comment.
    pub fn parse(line: &[u8]) -> Parsed<'_, Option<Self>> {
        let mut fields = text::fields(line, text::is_blank);
        let Some(tag) = fields.next() else { return Ok(None) };
        if tag == b"FIX" {
            return Ok(Some(Self::Fix(fields.map(text::integer).collect::<Parsed<_>>()?)));
        }
        let known = [(2, 1, tags(2).0), (2, 2, tags(2).1), (3, 1, tags(3).0), (3, 2, tags(3).1)];
        let Some(&(dimension, id_count, name)) = known.iter().find(|kind| kind.2.as_bytes() == tag) else {
            let names = known.map(|kind| kind.2).join(", ");
            let cause = format!("{} is not modelled; the types are {names} and FIX", text::quoted(tag));
            return Err(Fault::new(line, cause));
        };
        let (pose_len, information_len) = if dimension == 2 { (3, 6) } else { (7, 21) };
        let len = pose_len + if id_count == 2 { information_len } else { 0 };
        let (mut ids, mut numbers) = (Vec::with_capacity(2), Vec::with_capacity(len));
        for field in fields.take(id_count + len + 1) {
            if ids.len() < id_count { ids.push(text::integer(field)?) } else { numbers.push(text::finite(field)?) }
        }
        if numbers.len() != len {
            let found = text::fields(line, text::is_blank).count() - 1;
            return Err(Fault::new(
                line,
                format!("{name} takes {} numbers, but this line has {found}", id_count + len),
            ));
        }
        let pose = pose(&numbers[..pose_len]).ok_or_else(|| Fault::new(line, "the quaternion is zero"))?;
        let [from, to] = ids[..] else { return Ok(Some(Self::Vertex(ids[0], pose))) };
        if from == to {
            return Err(Fault::new(line, format!("the edge joins pose {from} to itself")));
        }
        let weight = |first, order, part| {
            let fault = || Fault::new(line, format!("the {part} block of the information is not positive definite"));
            harmonic_mean(&numbers[pose_len..], 3 * (dimension - 1), first, order).ok_or_else(fault)
        };
        let translation_weight = weight(0, dimension, "translation")?;
        let rotation_weight = if dimension == 2 { weight(2, 1, "rotation")? } else { weight(3, 3, "rotation")? / 2.0 };
        let g2o_numbers = Some(numbers.into());
        Ok(Some(Self::Edge(Measurement { from, to, relative: pose, rotation_weight, translation_weight, g2o_numbers })))
    }

    pub fn dimension(&self) -> Option<usize> {
        match self {
            Self::Vertex(_, pose) | Self::Edge(Measurement { relative: pose, .. }) => Some(pose.translation.len()),
            Self::Fix(_) => None,
        }
    }
}

/// From x y θ, or from x y z qx qy qz qw.
fn pose(numbers: &[f64]) -> Option<Pose> {
    let rotation = if let [_, _, angle] = numbers {
        DMatrix::from_column_slice(2, 2, Rotation2::new(*angle).matrix().as_slice())
    } else {
        let raw = Vector4::from_column_slice(&numbers[3..]);
        // Scaled first, so that the norm neither overflows nor underflows.
        let scaled = (raw.amax() > 0.0).then(|| Quaternion::from(raw / raw.amax()))?;
        DMatrix::from_column_slice(3, 3, UnitQuaternion::new_normalize(scaled).to_rotation_matrix().matrix().as_slice())
    };
    Some(Pose { translation: DVector::from_column_slice(&numbers[..rotation.nrows()]), rotation })
}

/// order / tr(I⁻¹), when the diagonal block I that starts at `first` is positive definite. `upper` is
/// the upper triangle, row by row, of a matrix of `size` rows.
fn harmonic_mean(upper: &[f64], size: usize, first: usize, order: usize) -> Option<f64> {
    let entry = |row: usize, col: usize| upper[row * size - row * (row + 1) / 2 + col];
    let block = Matrix3::from_fn(|row, col| match (row.min(col), row.max(col)) {
        (row, col) if col < order => entry(first + row, first + col),
        _ => f64::from(row == col),
    });
    let inverse = block.cholesky()?.inverse();
    let mean = if order == 1 { block[0] } else { order as f64 / inverse.diagonal().rows(0, order).sum() };
    (mean.is_finite() && mean > 0.0).then_some(mean)
}
