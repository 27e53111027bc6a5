//! Divides the constraints into those that are kept exactly, on a manifold, and those that are penalised.

use crate::Qmp;
use crate::operators::Layout;
use crate::problem::function::Function;
use crate::problem::stiefel::Stiefel;

pub struct Split {
    pub manifold: Stiefel,
    /// Whether each function is a penalised constraint.
    pub is_penalised: Vec<bool>,
    /// The problem with all other functions emptied, so that their entries cost nothing in J.
    pub penalised: Option<Layout>,
    /// All constraints are on the manifold, so turning the columns of X changes only ⟨B₀, X⟩.
    pub can_turn: bool,
}

impl Split {
    /// For factors of at most `width` columns.
    pub fn new(qmp: &Qmp, width: usize) -> Self {
        let mut manifold = Stiefel::find(qmp, width);
        // Many penalised constraints need a preconditioner of their own, which a projection would spoil.
        if 10 * (qmp.m() - manifold.constraints.len()) > manifold.constraints.len() {
            manifold = Stiefel::none(qmp.n);
        }
        let mut is_penalised: Vec<bool> = (0..=qmp.m()).map(|index| index > 0).collect();
        manifold.constraints.iter().for_each(|&(_, function, _)| is_penalised[function] = false);
        let penalised = is_penalised.contains(&true).then(|| {
            let kept = qmp
                .functions
                .iter()
                .zip(&is_penalised)
                .map(|(function, &kept)| if kept { function.clone() } else { Function::default() });
            Layout::new(&Qmp::from_tidy(qmp.n, qmp.k, kept.collect()))
        });
        let can_turn = penalised.is_none() && !qmp.objective().linear.is_zero();
        Self { manifold, is_penalised, penalised, can_turn }
    }
}
