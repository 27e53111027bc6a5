//! Markdown tables, and the numbers in them.

/// Prints a table whose header is given as `a | b | c`. Short rows are filled with blanks.
pub fn print(header: &str, rows: impl IntoIterator<Item = Vec<String>>) {
    let columns = header.split('|').count();
    println!("| {header} |\n|{}", " --- |".repeat(columns));
    for mut row in rows {
        row.resize(columns, String::new());
        println!("| {} |", row.join(" | "));
    }
    println!();
}

/// Three significant digits, and every digit before the point.
pub fn rounded(value: f64) -> String {
    let decimals = if value.is_normal() { (2.0 - value.abs().log10().floor()).max(0.0) as usize } else { 0 };
    format!("{value:.decimals$}")
}

pub fn scientific(value: f64) -> String {
    if value == 0.0 { "0".to_owned() } else { format!("{value:.1e}") }
}
