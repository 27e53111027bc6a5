//! TORO's lines, as the g2o lines that say the same.

use nalgebra::{Matrix3, UnitQuaternion};

use super::types::{Role, Type, Value};

const OTHER_ORDER: &str = "the information is not positive definite in TORO's order, so it is read in g2o's";
const NO_INFORMATION: &str = "the edge has no information matrix, so it gets the identity";

/// The g2o type that stands for one of TORO's.
pub fn counterpart(tag: &[u8]) -> Option<&'static Type> {
    let (dimension, role) = match tag {
        b"VERTEX2" | b"VERTEX" => (2, Role::Vertex),
        b"EDGE2" | b"EDGE" => (2, Role::Between),
        b"VERTEX3" => (3, Role::Vertex),
        b"EDGE3" => (3, Role::Between),
        _ => return None,
    };
    Some(Type::plain(dimension, role, Value::Pose))
}

/// x y θ, or x y z roll pitch yaw.
pub fn value_len(kind: &Type) -> usize {
    3 * (kind.dimension - 1)
}

/// Rewrites a line's numbers, with or without their information, as g2o's. Returns any warning.
pub fn convert(kind: &Type, numbers: &mut Vec<f64>) -> Option<&'static str> {
    if let (3, &[_, _, _, roll, pitch, yaw, ..]) = (kind.dimension, numbers.as_slice()) {
        let quaternion = UnitQuaternion::from_euler_angles(roll, pitch, yaw).coords;
        numbers.splice(3..6, quaternion.iter().copied());
    }
    let is_definite = |[a, b, c, d, e, f]: [f64; 6]| Matrix3::new(a, b, c, b, d, e, c, e, f).cholesky().is_some();
    match numbers[kind.value_len()..] {
        [] if kind.is_edge() => {
            numbers.extend((0..kind.order()).flat_map(|row| (row..kind.order()).map(move |col| f64::from(row == col))));
            Some(NO_INFORMATION)
        }
        [xx, xy, yy, tt, xt, yt] => {
            let reordered = [xx, xy, xt, yy, yt, tt];
            // iSAM writes TORO's tag with g2o's order.
            if !is_definite(reordered) && is_definite([xx, xy, yy, tt, xt, yt]) {
                return Some(OTHER_ORDER);
            }
            numbers[kind.value_len()..].copy_from_slice(&reordered);
            None
        }
        _ => None,
    }
}
