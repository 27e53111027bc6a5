//! Every shader, with the values that its constants may take.
//!
//! The back end compiles nothing that this list does not allow, and the tests translate all that it
//! does allow for DX12 and Metal.

use std::ops::RangeInclusive;

use super::{Kernel, TERMS};

enum Values {
    /// Each of these gives different code.
    Choice(RangeInclusive<usize>),
    /// Any positive number. The tests translate 1, which is a special case, and this value for all the others.
    Size(#[cfg_attr(not(feature = "internals"), allow(dead_code))] usize),
}

use Values::{Choice, Size};

const FLAG: Values = Choice(0..=1);

struct Shader {
    name: &'static str,
    body: &'static str,
    packs: &'static [usize],
    constants: &'static [(&'static str, Values)],
}

macro_rules! shaders {
    ($($name:ident $packs:tt { $($constant:ident: $values:expr),* })*) => {
        &[$(Shader {
            name: stringify!($name),
            body: include_str!(concat!("../../../shaders/", stringify!($name), ".wgsl")),
            packs: &$packs,
            constants: &[$((stringify!($constant), $values)),*],
        }),*]
    };
}

/// Each line has a file of `shaders/`, the sizes of its `Pack`, and its constants.
const SHADERS: &[Shader] = shaders! {
    accumulate [4] { TERMS: Choice(1..=TERMS) }
    add_columns [1] { WIDTH: Size(5), KEEP: FLAG }
    cg_step [4] { NORM: FLAG }
    combine [4] { KEEP: FLAG, TERMS: Choice(0..=2), NORM: FLAG }
    dense_product [1, 2, 4] { WIDTH: Size(5), KEEP: FLAG }
    dual_step [1] {}
    fold [1] {}
    gram [4] { TERMS: Choice(1..=TERMS) }
    inverse_cholesky [1] {}
    noise [1] {}
    pair_dots [1, 2, 4] { WIDTH: Size(5), WINDOWED: FLAG }
    product [1, 2, 4] { WIDTH: Size(5), TILE: Choice(1..=4), KEEP: FLAG, DOT: FLAG, WINDOWED: FLAG }
    product_fold [1, 2, 4] { WIDTH: Size(5), RAGGED: FLAG }
    product_tail [1, 2, 4] { WIDTH: Size(5), RAGGED: FLAG }
    project [1] {}
    project_measure [1] { CLAMPED: FLAG }
    ragged_pair_dots [1] {}
    ragged_product [1] { KEEP: FLAG }
    recurrence [1] {}
    ritz [1] {}
    scale_rows [1] { WIDTH: Size(5) }
    sequence [1] {}
    sphere_step [4] { WIDTH: Size(5) }
    tangent_step [1, 2, 4] { WIDTH: Size(5) }
};

impl Shader {
    fn allows(&self, kernel: &Kernel) -> bool {
        let allows = |((name, values), (given, value)): (&(&str, Values), &(&str, usize))| {
            name == given
                && match values {
                    Choice(choices) => choices.contains(value),
                    Size(_) => *value > 0,
                }
        };
        let is_alike = self.name == kernel.name && self.constants.len() == kernel.constants.len();
        is_alike && self.packs.contains(&kernel.pack) && self.constants.iter().zip(&kernel.constants).all(allows)
    }

    /// Every combination of packs and choices, with all the sizes at 1 or none of them.
    #[cfg(feature = "internals")]
    fn variants(&self, smallest: bool) -> Vec<Kernel> {
        let size = |larger: usize| if smallest { 1 } else { larger };
        let plain = |&pack: &usize| Kernel::new(self.name, size(4), &[]).packed(pack).in_teams(size(3));
        self.constants.iter().fold(self.packs.iter().map(plain).collect(), |kernels, (name, values)| {
            let values = match values {
                Choice(choices) => choices.clone(),
                Size(larger) => size(*larger)..=size(*larger),
            };
            let with = |kernel: &Kernel, value: usize| Kernel {
                constants: [&kernel.constants[..], &[(*name, value)]].concat(),
                ..kernel.clone()
            };
            kernels.iter().flat_map(|kernel| values.clone().map(move |value| with(kernel, value))).collect()
        })
    }
}

/// The text of a kernel's shader, if the list allows the kernel.
pub fn body(kernel: &Kernel) -> Option<&'static str> {
    SHADERS.iter().find(|shader| shader.allows(kernel)).map(|shader| shader.body)
}

/// Every form of every shader.
#[cfg(feature = "internals")]
pub fn variants() -> Vec<Kernel> {
    SHADERS.iter().flat_map(|shader| [true, false].map(|smallest| shader.variants(smallest))).flatten().collect()
}
