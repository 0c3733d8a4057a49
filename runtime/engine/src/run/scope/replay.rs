//! Which nodes a recording of edges leaves to run.

use std::path::Path;

use miette::{Result, miette};

use super::{Rest, Scope, input_needs_edge, is_needed, known_node};
use crate::run::recording::{self, Channel};
use crate::{OutputId, Plan, Wire};

impl Scope {
    /// The nodes that a recording of edges can feed and does not replace; or those named in `only`.
    pub fn of_replay(plan: &Plan, path: &Path, only: &[String]) -> Result<Self> {
        let channels = recording::channels(path).map_err(|cause| {
            let help = "name an edges.mcap that `smalti run --record` wrote";
            miette!(help = help, "cannot replay `{}`: {cause}", path.display())
        })?;
        let outputs = matching_outputs(plan, &channels, path)?;
        let mut scope = Self::whole(plan);
        if only.is_empty() {
            scope.keep_those_fed(plan, &outputs);
            scope.drop_those_replaced(plan, &outputs);
            // Some had nothing but optional edges from those.
            scope.keep_those_fed(plan, &outputs);
        } else {
            only.iter().try_for_each(|name| known_node(plan, name))?;
            scope.retain(|_, stage, node| only.contains(&plan.stages[stage].nodes[node].name));
        }
        scope.check_replay(plan, &outputs, &channels, path)?;
        scope.warn_of_changes(plan, &channels);
        if only.is_empty() {
            for (name, lacking) in scope.starved(plan, &outputs, |node| plan.is_sink(node)) {
                tracing::warn!(
                    "`{name}` does not run and writes nothing, as `{lacking}` is not in the recording"
                );
            }
        }
        Ok(Self { rest: Rest::Recording { path: path.into(), outputs, is_blank: false }, ..scope })
    }

    /// Stops the nodes that fail a test, until all that are left pass it.
    fn retain(&mut self, passes: impl Fn(&Self, usize, usize) -> bool) {
        while let Some((stage, node)) = { self.running().find(|&(stage, node)| !passes(self, stage, node)) } {
            self.runs[stage][node] = false;
        }
    }

    /// The first output that a node needs, and that neither runs nor is recorded.
    ///
    /// A node can do without its optional edges, unless that leaves it nothing at all to read.
    fn lack(&self, plan: &Plan, recorded: &[OutputId], stage: usize, node: usize) -> Option<OutputId> {
        let own = || plan.edges().filter(|wire| (wire.stage, wire.consumer) == (stage, node));
        let is_fed =
            |wire: &Wire| self.runs(wire.from.stage, wire.from.node) || recorded.contains(&wire.from);
        let reads_something = own().any(|wire| is_fed(&wire));
        let may_be_empty =
            |wire: &Wire| reads_something && wire.edge.is_optional() && !input_needs_edge(plan, wire);
        own().find(|wire| is_needed(plan, wire) && !is_fed(wire) && !may_be_empty(wire)).map(|wire| wire.from)
    }

    fn keep_those_fed(&mut self, plan: &Plan, recorded: &[OutputId]) {
        self.retain(|scope, stage, node| {
            !plan.stages[stage].nodes[node].inputs.is_empty()
                && scope.lack(plan, recorded, stage, node).is_none()
        });
    }

    /// A node is replaced if the recording has all that is read of it. Those that fed only such nodes go with it.
    ///
    /// Optional edges do not count: a recording that is older than they are must still replace the same nodes.
    fn drop_those_replaced(&mut self, plan: &Plan, recorded: &[OutputId]) {
        let fed = self.clone();
        self.retain(|scope, stage, node| {
            let is_own = |output: &OutputId| (output.stage, output.node) == (stage, node);
            let readers = || plan.edges().filter(|edge| is_own(&edge.from));
            let is_recorded = recorded.iter().any(is_own);
            let is_wanted = readers()
                .filter(|it| !(is_recorded && it.edge.is_optional()))
                .any(|it| scope.runs(it.stage, it.consumer) && !recorded.contains(&it.from));
            is_wanted || !(is_recorded || readers().any(|it| fed.runs(it.stage, it.consumer)))
        });
    }

    fn check_replay(
        &self,
        plan: &Plan,
        recorded: &[OutputId],
        channels: &[Channel],
        path: &Path,
    ) -> Result<()> {
        let held = Vec::from_iter(channels.iter().map(|channel| channel.name.escape_debug().to_string()));
        let (path, held) = (path.display(), held.join(", "));
        for (stage, node) in self.running() {
            let name = &plan.stages[stage].nodes[node].name;
            if plan.stages[stage].nodes[node].inputs.is_empty() {
                return Err(miette!(
                    help = "leave it out of --only",
                    "`{name}` is a source, and a replay runs none"
                ));
            }
            if let Some(lacking) = self.lack(plan, recorded, stage, node).map(|it| plan.output_name(it)) {
                let help = format!("record with `--record {name}`; the file holds {held}");
                return Err(miette!(help = help, "`{name}` reads `{lacking}`, which is not in `{path}`"));
            }
        }
        self.running().next().map(drop).ok_or_else(|| {
            let is_partly_fed =
                |node| plan.edges().any(|it| (it.stage, it.consumer) == node && recorded.contains(&it.from));
            let starved = self
                .starved(plan, recorded, is_partly_fed)
                .map(|(name, lacking)| format!("`{name}` also reads `{lacking}`. "));
            let help = format!(
                "{}Record this graph with `--record NODE`, or name a node with --only; the file holds {held}",
                String::from_iter(starved)
            );
            miette!(help = help, "`{path}` leaves no node of this graph to run")
        })
    }

    /// Of the nodes that are meant and do not run, each with an output that it lacks.
    fn starved<'a>(
        &self,
        plan: &'a Plan,
        recorded: &[OutputId],
        is_meant: impl Fn((usize, usize)) -> bool,
    ) -> impl Iterator<Item = (&'a str, String)> {
        let idle =
            plan.nodes().filter(move |&(stage, node, _)| !self.runs(stage, node) && is_meant((stage, node)));
        idle.filter_map(move |(stage, node, planned)| {
            Some((planned.name.as_str(), plan.output_name(self.lack(plan, recorded, stage, node)?)))
        })
    }

    /// The old node's results would pass for the new one's.
    fn warn_of_changes(&self, plan: &Plan, channels: &[Channel]) {
        let is_changed = |&output: &OutputId| {
            let channel = channels.iter().find(|channel| channel.name == plan.output_name(output));
            channel.is_some_and(|it| it.maker.is_some() && it.maker != recording::maker(plan, output))
        };
        let changed = plan.outputs().filter(|it| !self.runs(it.stage, it.node)).filter(is_changed);
        let mut names = Vec::from_iter(changed.map(|it| &plan.stages[it.stage].nodes[it.node].name));
        names.dedup();
        for name in names {
            tracing::warn!(
                "`{name}` has another type or other parameters than when it was recorded, but its old outputs are \
                 replayed; to run it, record with `--record {name}`, or pass `--only {name}`"
            );
        }
    }
}

/// The plan's outputs that a recording holds. It may hold others too.
fn matching_outputs(plan: &Plan, channels: &[Channel], path: &Path) -> Result<Vec<OutputId>> {
    let mut outputs = Vec::new();
    for output in plan.outputs() {
        let (name, port) = (plan.output_name(output), plan.port(output));
        let Some(channel) = channels.iter().find(|channel| channel.name == name) else { continue };
        if (&*channel.type_name, channel.type_version) != (&*port.type_name, port.type_version) {
            return Err(miette!(
                help = "record it again with this graph and these plugins",
                "`{name}` carries version {} of {}, but `{}` holds version {} of {}",
                port.type_version,
                port.type_name,
                path.display(),
                channel.type_version,
                channel.type_name.escape_debug()
            ));
        }
        outputs.push(output);
    }
    Ok(outputs)
}
