//! `--memory-budget`.

const UNITS: [(&str, i32); 3] = [("M", 20), ("G", 30), ("T", 40)];

/// The bytes in a size such as `800M` or `1.5 GiB`. Every spelling of a unit is a power of two.
pub fn size(text: &str) -> Result<u64, &'static str> {
    let text = text.trim().to_ascii_uppercase();
    let text = text.strip_suffix("IB").or(text.strip_suffix('B')).unwrap_or(&text);
    let bytes = UNITS.iter().find_map(|&(unit, bits)| {
        Some(text.strip_suffix(unit)?.trim_end().parse::<f64>().ok()? * 2_f64.powi(bits))
    });
    let bytes = bytes.filter(|bytes| bytes.is_finite() && *bytes >= 1.0);
    bytes.map(|bytes| bytes as u64).ok_or("expected a size with its unit, such as 800M or 1.5G")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_size_needs_a_unit_in_any_usual_spelling() {
        assert_eq!(["1536M", "1.5g", "1536 MiB", "1.5GB"].map(size), [Ok(3 << 29); 4]);
        assert!(
            ["1536", "0M", "-1G", "infG", "G", "2 apples", ""].into_iter().all(|text| size(text).is_err())
        );
    }
}
