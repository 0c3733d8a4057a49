//! Whether a run's result can be trusted, from what its nodes hold against it.

use std::fmt;

use serde::{Deserialize, Serialize};

/// A node's further findings only count towards the grade.
const MOST_FINDINGS: usize = 8;
/// A longer reason is cut short.
const MOST_REASON_CHARS: usize = 700;

/// How far a result can be trusted. The worse grade is the greater.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Grade {
    /// Nothing speaks against it.
    #[default]
    Good,
    /// It may be wrong.
    Doubtful,
    /// It is wrong, or much of it is missing.
    Broken,
}

impl fmt::Display for Grade {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str(match self {
            Self::Good => "good",
            Self::Doubtful => "doubtful",
            Self::Broken => "broken",
        })
    }
}

/// A run's grade, and the reasons why it is not `good`.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize)]
pub struct Verdict {
    /// The worst of the reasons' grades.
    pub grade: Grade,
    /// One sentence each, the gravest first.
    pub reasons: Vec<String>,
}

impl Verdict {
    /// The words before the error in the reason of a run that failed.
    pub const FAILED: &str = "the run failed";

    /// Of equally grave findings, the earlier comes first.
    pub(super) fn of(mut findings: Vec<Finding>) -> Self {
        findings.sort_by_key(|finding| std::cmp::Reverse(finding.grade));
        let grade = findings.first().map_or(Grade::Good, |finding| finding.grade);
        let mut reasons = Vec::new();
        for Finding { reason, .. } in findings {
            reasons.extend((!reasons.contains(&reason)).then_some(reason));
        }
        Self { grade, reasons }
    }

    /// Makes it `broken`, because the run failed with `error`.
    pub(super) fn fail(&mut self, error: &str) {
        self.grade = Grade::Broken;
        self.reasons.insert(0, format!("{}: {error}", Self::FAILED));
    }
}

/// One thing that speaks against a result.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(super) struct Finding {
    pub grade: Grade,
    pub reason: String,
}

impl Finding {
    /// Its reason becomes one line of limited length.
    pub fn new(grade: Grade, reason: &str) -> Self {
        let mut characters = reason.chars().map(|c| if c.is_control() { ' ' } else { c });
        let mut reason = String::from_iter(characters.by_ref().take(MOST_REASON_CHARS));
        reason.extend(characters.next().map(|_| '…'));
        Self { grade, reason }
    }

    /// The finding in a warning that the SDK's `Host::doubtful` or `Host::broken` has logged.
    pub fn in_warning(warning: &str) -> Option<Self> {
        let (word, reason) = warning.split_once(": ")?;
        let grade = [Grade::Doubtful, Grade::Broken].into_iter().find(|grade| grade.to_string() == word)?;
        Some(Self::new(grade, reason))
    }
}

/// The findings of one node, in the order in which it made them.
#[derive(Default)]
pub(super) struct Findings(Vec<Finding>);

impl Findings {
    pub fn add(&mut self, finding: Finding) {
        if self.0.contains(&finding) {
            return;
        }
        let has_room = self.0.len() < MOST_FINDINGS;
        match self.0.get_mut(MOST_FINDINGS) {
            Some(rest) => rest.grade = rest.grade.max(finding.grade),
            None if has_room => self.0.push(finding),
            None => self.0.push(Finding::new(finding.grade, "there are further reasons, which -v shows")),
        }
    }

    pub fn iter(&self) -> impl Iterator<Item = &Finding> {
        self.0.iter()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn verdict(warnings: impl IntoIterator<Item = impl AsRef<str>>) -> Verdict {
        let mut findings = Findings::default();
        let found = warnings.into_iter().filter_map(|warning| Finding::in_warning(warning.as_ref()));
        found.for_each(|finding| findings.add(finding));
        Verdict::of(findings.0)
    }

    #[test]
    fn the_gravest_reason_comes_first_and_none_twice() {
        assert_eq!(verdict(["good: a", "a.png: broken: b"]), Verdict::default());
        let Verdict { grade, reasons } =
            verdict(["doubtful: a", "broken: b\nc", "doubtful: a", "doubtful: d"]);
        assert_eq!((grade, reasons), (Grade::Broken, ["b c", "a", "d"].map(String::from).to_vec()));
    }

    #[test]
    fn a_flood_of_findings_hides_no_grade() {
        let flood = (0..1000).map(|number| format!("doubtful: {number}"));
        let Verdict { grade, reasons } = verdict(flood.chain(["broken: the last".into()]));
        assert_eq!((grade, reasons.len()), (Grade::Broken, MOST_FINDINGS + 1));
    }
}
