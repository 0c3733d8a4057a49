//! The table of cases, `cases.txt`.

use std::fmt;
use std::path::Path;

use anyhow::{Context, Result, bail, ensure};
use smalti_simulator::Scene;

const FILE: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/accuracy/cases.txt");

/// One run, and what it must achieve.
pub struct Case {
    pub name: String,
    pub graph: String,
    pub input: Input,
    /// Whether the case is skipped, and does not fail, if the data folder lacks its recording.
    pub is_optional: bool,
    pub options: Vec<String>,
    pub limits: Vec<Limit>,
}

pub enum Input {
    /// A folder within the data folder.
    Recording(String),
    Simulated {
        scene: Scene,
        seed: u64,
    },
}

pub struct Limit {
    pub figure: String,
    is_ceiling: bool,
    bound: f64,
}

/// Reads the table as it is now, so that editing it needs no build.
pub fn read() -> Result<Vec<Case>> {
    let text = smalti_formats::text::read(Path::new(FILE))?;
    let mut cases: Vec<Case> = Vec::new();
    for (number, row) in
        (1..).zip(text.lines()).filter(|(_, row)| !row.trim().is_empty() && !row.starts_with('#'))
    {
        let case = Case::parse(row).with_context(|| format!("{FILE}:{number}"))?;
        ensure!(cases.iter().all(|other| other.name != case.name), "{FILE}:{number}: the name is taken");
        cases.push(case);
    }
    Ok(cases)
}

impl Case {
    fn parse(row: &str) -> Result<Self> {
        let [name, graph, input, options, limits] = Vec::from_iter(row.split('|').map(str::trim))[..] else {
            bail!("expected `name | graph | input | further options | limits`");
        };
        let optional = input.strip_prefix("optional ");
        Ok(Self {
            name: name.into(),
            graph: graph.into(),
            input: Input::parse(optional.unwrap_or(input))?,
            is_optional: optional.is_some(),
            options: options.split_whitespace().map(String::from).collect(),
            limits: limits.split(',').map(Limit::parse).collect::<Result<_>>()?,
        })
    }

    /// The folder of an optional case's recording, if `data` lacks it.
    pub fn absent_from(&self, data: &Path) -> Option<&str> {
        match &self.input {
            Input::Recording(folder) if self.is_optional && !data.join(folder).exists() => Some(folder),
            _ => None,
        }
    }
}

impl Input {
    fn parse(text: &str) -> Result<Self> {
        let Some(simulated) = text.strip_prefix("simulated ") else {
            return Ok(Self::Recording(text.into()));
        };
        let (scene, seed) = simulated.split_once(", seed ").context("expected `simulated SCENE, seed N`")?;
        Ok(Self::Simulated {
            scene: scene.parse()?,
            seed: seed.parse().context("the seed is no whole number")?,
        })
    }
}

impl Limit {
    fn parse(text: &str) -> Result<Self> {
        let [figure, sign @ ("<=" | ">="), bound] = Vec::from_iter(text.split_whitespace())[..] else {
            bail!("expected `FIGURE <= NUMBER` or `FIGURE >= NUMBER`, not `{}`", text.trim());
        };
        let bound = bound.parse().with_context(|| format!("`{bound}` is no number"))?;
        Ok(Self { figure: figure.into(), is_ceiling: sign == "<=", bound })
    }

    pub fn admits(&self, value: f64) -> bool {
        if self.is_ceiling { value <= self.bound } else { value >= self.bound }
    }
}

impl fmt::Display for Limit {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&format!("{} {}", if self.is_ceiling { "<=" } else { ">=" }, self.bound))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_table_reads() {
        assert!(!read().unwrap().is_empty());
    }

    #[test]
    fn a_limit_includes_its_bound_and_never_admits_nan() {
        let case = Case::parse("a | b | simulated hall, seed 3 | | ate_cm <= 2, loops.closed >= 2").unwrap();
        let admitted = |limit: &Limit| [1.0, 2.0, 3.0, f64::NAN].map(|value| limit.admits(value));
        assert_eq!(admitted(&case.limits[0]), [true, true, false, false]);
        assert_eq!(admitted(&case.limits[1]), [false, true, true, false]);
        assert!(matches!(case.input, Input::Simulated { scene: Scene::Hall, seed: 3 }));
    }

    #[test]
    fn only_an_optional_case_may_lack_its_recording() {
        let data = tempfile::tempdir().unwrap();
        let [optional, required] = ["optional cafe", "cafe"]
            .map(|input| Case::parse(&format!("a | b | {input} | | x <= 1")).unwrap());
        assert_eq!(
            (optional.absent_from(data.path()), required.absent_from(data.path())),
            (Some("cafe"), None)
        );
        std::fs::create_dir(data.path().join("cafe")).unwrap();
        assert_eq!(optional.absent_from(data.path()), None);
    }

    #[test]
    fn a_row_that_would_check_less_than_it_seems_to_is_refused() {
        for rest in ["c | |", "c | x <= 1", "c | | x < 1", "c | | x <= 1 y >= 2", "simulated room | | x <= 1"]
        {
            assert!(Case::parse(&format!("a | b | {rest}")).is_err(), "{rest}");
        }
    }
}
