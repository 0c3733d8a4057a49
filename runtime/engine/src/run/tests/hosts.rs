//! Plans that are shared out among hosts, whose links are in memory.

use std::sync::Weak;
use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};

use parking_lot::Mutex;

use super::*;
use crate::{Grade, Host, Inbox, RunOptions, Scope, Transport, Verdict};

/// What the network makes of the nth packet on it. Without a message, every link breaks.
type Meddler = fn(usize, Vec<u8>) -> Option<Vec<u8>>;

struct Network {
    inboxes: Mutex<BTreeMap<usize, Weak<dyn Inbox>>>,
    packets: AtomicUsize,
    meddle: Meddler,
}

struct Link(usize, Arc<Network>);

impl Transport for Link {
    fn open(&self, inbox: Arc<dyn Inbox>) -> Result<(), String> {
        self.1.inboxes.lock().insert(self.0, Arc::downgrade(&inbox));
        Ok(())
    }

    fn send(&self, host: usize, message: Vec<u8>, is_urgent: bool) -> Result<(), String> {
        let Self(own, network) = self;
        let message = match is_urgent {
            true => Some(message),
            false => (network.meddle)(network.packets.fetch_add(1, SeqCst), message),
        };
        let mut inboxes = network.inboxes.lock();
        match message {
            Some(message) => {
                _ = inboxes.get(&host).and_then(Weak::upgrade).map(|it| it.deliver(*own, message))
            }
            None => std::mem::take(&mut *inboxes).values().filter_map(Weak::upgrade).for_each(|inbox| {
                (0..3).for_each(|host| inbox.vanished(host));
            }),
        }
        Ok(())
    }

    fn close(&self) {}
}

fn with_hosts(mut plan: Plan, hosts: usize, mut host_of: impl FnMut(usize) -> usize) -> Plan {
    let host = |index| Host {
        name: format!("h{index}"),
        network: Default::default(),
        wait_s: 60.0,
        timeout_s: 60.0,
    };
    plan.hosts = (0..hosts).map(host).collect();
    for stage in &mut plan.stages {
        stage.nodes.iter_mut().enumerate().for_each(|(index, node)| node.host = host_of(index));
    }
    plan
}

/// Each host runs its own plan.
fn execute_apart(plans: Vec<Plan>, meddle: Meddler, meanwhile: impl FnOnce(&[Arc<Run>])) -> Vec<Report> {
    let network = Arc::new(Network { inboxes: Mutex::default(), packets: 0.into(), meddle });
    let run = |(host, plan): (usize, Plan)| {
        let scope = Some(Scope::of_host(&plan, host, Arc::new(Link(host, network.clone()))));
        Arc::new(Run::new(
            plan,
            String::new(),
            Arc::new(PathBuf::new()),
            RunOptions { scope, ..Default::default() },
        ))
    };
    let runs = Vec::from_iter(plans.into_iter().enumerate().map(run));
    let start = |run: Arc<Run>| {
        let (sender, receiver) = mpsc::channel();
        thread::spawn(move || sender.send(run.execute()).is_ok());
        receiver
    };
    let ends = Vec::from_iter(runs.iter().cloned().map(start));
    meanwhile(&runs);
    ends.iter().map(|end| end.recv_timeout(PATIENCE).expect("every host ends")).collect()
}

fn random_split(seed: u64, failure_rate: f64) -> Vec<Plan> {
    let (hosts, mut rng) = (2 + seed as usize % 2, Pcg64::seed_from_u64(!seed));
    vec![with_hosts(random_plan(seed, failure_rate), hosts, |_| rng.random_range(0..hosts)); hosts]
}

/// A source on one host, and a sink on the other.
fn pair(sink: Script) -> Vec<Plan> {
    vec![
        with_hosts(plan(vec![vec![source(u64::MAX), sink.node(vec![from(Required, 0, 0)])]]), 2, |node| node);
        2
    ]
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 96, rng_seed: RngSeed::Fixed(7), failure_persistence: None, max_shrink_iters: 0, ..ProptestConfig::default() })]

    #[test]
    fn random_splits_give_the_packets_of_a_sequential_run(seed in any::<u64>()) {
        let plans = random_split(seed, 0.0);
        let expected = oracle::diaries(&plans[0]);
        let reports = execute_apart(plans, |_, message| Some(message), |_| ());
        prop_assert_eq!(Vec::from_iter(reports.iter().flat_map(|it| &it.failures)), Vec::<&Failure>::new());
        prop_assert_eq!(BTreeMap::from_iter(reports.iter().flat_map(diaries)), expected);
    }

    #[test]
    fn a_failure_on_any_host_is_known_on_all(seed in any::<u64>()) {
        let reports = execute_apart(random_split(seed, 0.2), |_, message| Some(message), |_| ());
        let has_failed = Vec::from_iter(reports.iter().map(|it| !it.failures.is_empty()));
        prop_assert!(has_failed.iter().all(|&it| it == has_failed[0]), "{:?}", has_failed);
    }
}

#[test]
fn a_broken_link_ends_both_sides_with_what_had_come() {
    let reports =
        execute_apart(pair(script("sink")), |count, message| (count < 20).then_some(message), |_| ());
    assert_eq!(reports[0].failures[0].to_string(), "lost host `h1`: the connection closed");
    assert_eq!(reports[1].failures[0].to_string(), "lost host `h0`: the connection closed");
    // The news of the last few ticks may not have come, but no more than a window of them.
    assert!((12..=20).contains(&diaries(&reports[1])["sink"].len()));
}

#[test]
fn a_packet_that_is_damaged_misplaced_or_not_asked_for_is_never_used() {
    fn with_bit<const AT: usize>(count: usize, mut message: Vec<u8>) -> Option<Vec<u8>> {
        message[AT] ^= u8::from(count == 5);
        Some(message)
    }
    let cases: [(Meddler, _); 3] =
        [(with_bit::<30>, "checksum"), (with_bit::<14>, "out of order"), (with_bit::<10>, "not its to feed")];
    for (meddle, cause) in cases {
        let reports = execute_apart(pair(script("sink")), meddle, |_| ());
        assert!(reports.iter().all(|it| it.failures[0].to_string().contains(cause)), "{reports:?}");
        // Ticks that had been announced go on, with what else has come.
        assert!(
            diaries(&reports[1]).get("sink").is_none_or(|diary| diary.iter().all(|entry| entry.tick != 5))
        );
    }
}

#[test]
fn ctrl_c_where_no_source_is_ends_the_input_and_loses_no_frame() {
    let reports = execute_apart(
        pair(script("sink")),
        |_, message| Some(message),
        |runs| {
            while runs[1].progress().frames < 10 {
                thread::sleep(Duration::from_millis(1));
            }
            runs[1].interrupt();
        },
    );
    assert!(reports.iter().all(|report| report.interrupted && report.failures.is_empty()));
    assert_eq!(diaries(&reports[1])["sink"].len() as u64, reports[0].frames);
}

#[test]
fn ctrl_c_between_two_stages_is_no_loss() {
    let slow = Script { warnings: 1, ..script("slow") }.node(vec![from(Required, 0, 0)]);
    let second = vec![source(u64::MAX), script("sink").node(vec![from(Required, 0, 0)])];
    let plans = vec![with_hosts(plan(vec![vec![source(3), slow], second]), 2, |node| node); 2];
    let reports = execute_apart(
        plans,
        |_, message| Some(message),
        |runs| {
            while runs[0].progress().stage == 0 {
                thread::yield_now();
            }
            runs[1].interrupt();
        },
    );
    assert!(reports.iter().all(|report| report.interrupted && report.failures.is_empty()), "{reports:?}");
}

#[test]
fn hosts_whose_graphs_differ_both_refuse() {
    let mut plans = pair(script("sink"));
    plans[1].stages[0].nodes[1].inputs[0] = from(Required, 0, 2).1;
    for report in execute_apart(plans, |_, message| Some(message), |_| ()) {
        assert!(
            matches!(report.failures[..], [Failure::Mismatch { .. }]) && report.frames == 0,
            "{report:?}"
        );
    }
}

#[test]
fn every_host_hears_what_the_others_find_as_they_finish() {
    // So many warnings fill the account, and the finding must not be lost among them.
    let judge = Script { warnings: 310, last_word: Some("doubtful: it leans".into()), ..script("judge") };
    let whole = plan(vec![vec![source(5), judge.node(vec![from(Required, 0, 0)])]]);
    for report in
        execute_apart(vec![with_hosts(whole, 2, |node| node); 2], |_, message| Some(message), |_| ())
    {
        assert_eq!(report.verdict, Verdict { grade: Grade::Doubtful, reasons: vec!["it leans".into()] });
    }
}
