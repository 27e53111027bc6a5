//! Parses the lines of a g2o file, and sorts them by what they are.

use std::collections::BTreeMap;

use nalgebra::{DMatrix, DVector, Matrix3, Quaternion, Rotation2, UnitQuaternion, Vector4};

use super::toro;
use super::types::{Role, Type, Value};
use crate::io::text::{self, Fault, Parsed, line_number};
use crate::problem::Line;
use crate::{Node, Pose, Result};

enum Record<'a> {
    Item(Item),
    Fix(Vec<i64>),
    /// A type that is not modelled, and the id that follows it, if one does.
    Unknown(&'a [u8], Option<i64>),
}

/// A vertex, an offset or an edge.
pub struct Item {
    pub kind: &'static Type,
    pub line: Line,
    /// A point is a pose with the identity as its rotation.
    pub value: Pose,
    /// τ and κ, which are zero for what the line does not measure.
    pub weights: [f64; 2],
    /// The warning for an ambiguity that a rule settled.
    pub remark: Option<&'static str>,
}

impl<'a> Record<'a> {
    /// `None` for a blank line or a comment.
    fn parse(line: &'a [u8]) -> Parsed<'a, Option<Self>> {
        let mut fields = text::fields(line, text::is_blank);
        let Some(tag) = fields.next() else { return Ok(None) };
        if tag == b"FIX" {
            return Ok(Some(Self::Fix(fields.map(text::integer).collect::<Parsed<_>>()?)));
        }
        let Some(kind) = Type::tagged(tag).or_else(|| toro::counterpart(tag)) else {
            // Anything else is damage, such as a wrapped line, and no flag may drop it.
            let is_word = |byte: &u8| byte.is_ascii_alphanumeric() || b"_:-".contains(byte);
            if !(tag[0].is_ascii_alphabetic() && tag.iter().all(is_word)) {
                return Err(Fault::new(line, format!("the line starts with {}, and not a type", text::quoted(tag))));
            }
            return Ok(Some(Self::Unknown(tag, fields.next().and_then(|id| text::integer(id).ok()))));
        };
        let (is_toro, id_count) = (kind.tag.as_bytes() != tag, kind.id_count());
        let value_len = if is_toro { toro::value_len(kind) } else { kind.value_len() };
        let len = value_len + kind.information_len();
        let (mut ids, mut numbers) = (Vec::with_capacity(id_count), Vec::with_capacity(len));
        for field in fields.take(id_count + len + 1) {
            if ids.len() < id_count { ids.push(text::integer(field)?) } else { numbers.push(text::finite(field)?) }
        }
        if numbers.len() != len && !(is_toro && numbers.len() == value_len) {
            let (name, found) = (tag.escape_ascii(), text::fields(line, text::is_blank).count() - 1);
            let cause = format!("{name} takes {} numbers, but this line has {found}", id_count + len);
            return Err(Fault::new(line, cause));
        }
        let remark = if is_toro { toro::convert(kind, &mut numbers) } else { None };
        let (value, information) = numbers.split_at(kind.value_len());
        let value = match kind.value {
            Value::Pose => pose(value).ok_or_else(|| Fault::new(line, "the quaternion is zero"))?,
            Value::Point => Pose::at(DVector::from_column_slice(value)),
        };
        let cause =
            |part| format!("the {part} block of the information is not positive definite, nor are its rows zero");
        let weights = weights(kind, information).map_err(|part| Fault::new(line, cause(part)))?;
        Ok(Some(Self::Item(Item { kind, line: Line { tag: kind.tag.into(), ids, numbers }, value, weights, remark })))
    }
}

/// Each record comes with its line, which a message may have to name.
#[derive(Default)]
pub struct Records<'a> {
    /// Of the first vertex or edge.
    dimension: Option<(&'a [u8], usize)>,
    pub vertices: BTreeMap<Node, (&'a [u8], Pose)>,
    /// By dimension and id.
    pub offsets: BTreeMap<(usize, i64), (&'a [u8], Item)>,
    pub edges: Vec<(&'a [u8], Item)>,
    pub fixed: Vec<(&'a [u8], i64)>,
    /// The tag and the first id of each line whose type is not modelled.
    pub unknown: Vec<(&'a [u8], Option<i64>)>,
}

impl<'a> Records<'a> {
    pub fn of(text: &'a [u8]) -> Result<Self> {
        const BYTES_PER_RECORD: u64 = 1500;
        let chunks = text::parse_chunks(text, text, BYTES_PER_RECORD, |chunk, most| {
            let mut records = Vec::with_capacity(most);
            for line in text::lines(chunk) {
                records.extend(Record::parse(line)?.map(|record| (line, record)));
            }
            Ok(records)
        })?;
        let mut records = Self::default();
        for (line, record) in chunks.into_iter().flatten() {
            match record {
                Record::Fix(ids) => records.fixed.extend(ids.into_iter().map(|id| (line, id))),
                Record::Unknown(tag, id) => records.unknown.push((tag, id)),
                Record::Item(item) => records.add(line, item).map_err(|(cause, other)| {
                    Fault::new(line, format!("{cause} line {}", line_number(text, other))).locate(text)
                })?,
            }
        }
        Ok(records)
    }

    /// An error says how the item contradicts an earlier line, and gives that line.
    fn add(&mut self, line: &'a [u8], item: Item) -> Result<(), (String, &'a [u8])> {
        let (dimension, id) = (item.kind.dimension, item.line.ids[0]);
        // An offset that no edge uses does no harm in any dimension.
        if item.kind.role == Role::Offset {
            let value = item.value.clone();
            let (other, given) = self.offsets.entry((dimension, id)).or_insert((line, item));
            return if given.value == value {
                Ok(())
            } else {
                Err((format!("offset {id} has another value on"), other))
            };
        }
        let (first_line, expected) = *self.dimension.get_or_insert((line, dimension));
        if dimension != expected {
            return Err((format!("this line is {dimension}-D, but the graph is {expected}-D from"), first_line));
        }
        if item.kind.is_edge() {
            self.edges.push((line, item));
            return Ok(());
        }
        let (node, what) = match item.kind.value {
            Value::Pose => (Node::Pose(id), "pose"),
            Value::Point => (Node::Landmark(id), "position"),
        };
        let (other, given) = self.vertices.entry(node).or_insert_with(|| (line, item.value.clone()));
        if *given == item.value { Ok(()) } else { Err((format!("vertex {id} has another {what} on"), other)) }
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

/// τ and κ, or the name of the block that has no weight.
fn weights(kind: &Type, information: &[f64]) -> Result<[f64; 2], &'static str> {
    let (size, d) = (kind.order(), kind.dimension);
    let translation = harmonic_mean(information, size, 0..d.min(size)).ok_or("translation")?;
    let rotation = harmonic_mean(information, size, d.min(size)..size).ok_or("rotation")?;
    Ok([translation, if d == 2 { rotation } else { rotation / 2.0 }])
}

/// order / tr(I⁻¹), when the diagonal block I on these rows is positive definite, and 0 when the rows are
/// zero. `upper` is the upper triangle, row by row, of a matrix of `size` rows.
fn harmonic_mean(upper: &[f64], size: usize, rows: std::ops::Range<usize>) -> Option<f64> {
    let entry = |a: usize, b: usize| upper[a.min(b) * size - a.min(b) * (a.min(b) + 1) / 2 + a.max(b)];
    let (first, order) = (rows.start, rows.len());
    if rows.into_iter().all(|row| (0..size).all(|col| entry(row, col) == 0.0)) {
        return Some(0.0);
    }
    let mut block = Matrix3::identity();
    (0..order).for_each(|row| (0..order).for_each(|col| block[(row, col)] = entry(first + row, first + col)));
    let inverse = block.cholesky()?.inverse();
    let mean = if order == 1 { block[0] } else { order as f64 / inverse.diagonal().rows(0, order).sum() };
    (mean.is_finite() && mean > 0.0).then_some(mean)
}
