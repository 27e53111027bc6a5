//! The card's work in f64: the proof's Lanczos run, re-centring and Newton's gradients.

use certsdp::io;

use crate::card::{Card, Ran};
use crate::families::Family;

const CAUGHT: &str = "failed the host's check";

/// Its factorisation would be dense, so the proof is by Lanczos.
const SOLVE: &str = "demo --n 3000 --json --quiet --backend gpu --precision mixed --out out.npz";

fn place(ran: &Ran) -> serde_json::Value {
    let proof = &ran.report()["proof"];
    assert_eq!(proof["kind"], "lanczos", "{}", ran.what);
    proof["ran_on"].clone()
}

fn is_caught(ran: &Ran) -> bool {
    ran.report()["advice"].as_str().is_some_and(|advice| advice.contains(CAUGHT))
}

#[test]
fn a_proof_runs_on_the_card_unless_its_f64_is_poor_or_any_one_product_is_wrong() {
    let card = Card::new();
    let clean = card.run(SOLVE, &[]).solved_on("gpu", "mixed");
    assert!(place(&clean) == "device" && !is_caught(&clean));
    let (products, objective) = (clean.count("products"), clean.report()["objective"].as_f64().unwrap());
    let wrong = [1, 2, products / 2, products].map(|at| ("MOCK_BAD_PRODUCT", at));
    for (fault, at) in wrong.into_iter().chain([("MOCK_POOR_F64", 1)]) {
        let ran = card.run(SOLVE, &[(fault, &at)]).solved_on("gpu", "mixed");
        assert!(place(&ran) == "host" && is_caught(&ran), "{}: {}", ran.what, ran.text());
        assert!((ran.report()["bound"].as_f64().unwrap() / objective - 1.0).abs() < 1e-8, "{}", ran.text());
    }
}

/// The first is re-centred by first-order steps, and the second takes Newton's.
#[test]
fn the_last_digits_are_found_on_the_card_or_in_spite_of_its_poor_f64() {
    let card = Card::new();
    io::write_problem(card.path("3-cut.dat-s"), &Family::ThreeCut.draw(500, 0).into(), None).unwrap();
    card.run("generate distance-qmp --n 200 --k 2 --m 3 --out distance.npz", &[]).exits(0);
    for (file, phase) in [("3-cut.dat-s --tol 1e-6", "first-order"), ("distance.npz --tol 1e-11", "lagrangian")] {
        let solve = format!(
            "solve {file} --json --quiet --backend gpu --precision mixed --method burer-monteiro --time-limit 200"
        );
        for is_poor in [0, 1] {
            let ran = card.run(&solve, &[("MOCK_POOR_F64", &is_poor)]).solved_on("gpu", "mixed");
            assert_eq!(ran.report()["phases"], serde_json::json!([phase]), "{}", ran.what);
            assert!(ran.count("products") > 0 && is_caught(&ran) == (is_poor == 1), "{}", ran.what);
        }
    }
}
