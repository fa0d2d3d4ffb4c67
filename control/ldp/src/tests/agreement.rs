//! Whatever happens to two routers, and in whatever order, they end in agreement.

use proptest::prelude::*;
use spanwire_model::{AttachmentId, PseudowireStatus};

use super::{pair::Pair, *};

/// The first is FEC 128 and the second FEC 129.
const PSEUDOWIRES: u32 = 2;

#[derive(Clone, Copy, Debug)]
struct Choices {
    control_word: bool,
    status_tlv: bool,
    other_mtu: bool,
    passive: bool,
    enabled: bool,
    sequencing: bool,
}

#[derive(Clone, Debug)]
enum Step {
    Configure(u32, Option<Choices>),
    Fault(u32, bool),
    RestartSequencing(u32),
    Deliver(usize),
    Wait(u64),
    Settle,
    Cut,
    Reset,
}

fn choices() -> impl Strategy<Value = Choices> {
    use prop::bool::weighted;
    (weighted(0.6), weighted(0.7), weighted(0.15), weighted(0.5), weighted(0.9), weighted(0.4))
        .prop_map(|(control_word, status_tlv, other_mtu, passive, enabled, sequencing)| Choices {
            control_word,
            status_tlv,
            other_mtu,
            passive,
            enabled,
            sequencing,
        })
}

fn step() -> impl Strategy<Value = Step> {
    prop_oneof![
        8 => (0..PSEUDOWIRES, prop::option::weighted(0.85, choices())).prop_map(|(which, choices)| Step::Configure(which, choices)),
        3 => (0..PSEUDOWIRES, any::<bool>()).prop_map(|(which, down)| Step::Fault(which, down)),
        2 => (0..PSEUDOWIRES).prop_map(Step::RestartSequencing),
        14 => (1..150usize).prop_map(Step::Deliver),
        2 => (0..8u64).prop_map(Step::Wait),
        3 => Just(Step::Settle),
        1 => prop_oneof![Just(Step::Cut), Just(Step::Reset)],
    ]
}

fn spec_of(end: usize, which: u32, choices: Choices) -> PseudowireSpec {
    let [source, target] =
        [end, 1 - end].map(|end| AttachmentId::Number(Pair::ADDRESSES[end].into()));
    let base = spec(Pair::ADDRESSES[1 - end], 1);
    PseudowireSpec {
        identity: if which == 0 {
            base.identity.clone()
        } else {
            Identity::generalized(None, source, target)
        },
        parameters: Parameters {
            mtu: Some(1500 + u16::from(choices.other_mtu)),
            ..Parameters::default()
        },
        prefers_control_word: choices.control_word,
        status_tlv: choices.status_tlv,
        // Two ends that both wait would wait for ever.
        passive: choices.passive && which == 1 && end == 0,
        enabled: choices.enabled,
        ..base
    }
}

/// What is configured at one end of one pseudowire, and whether its circuit is down.
type Facts = (Option<Choices>, bool);

fn apply(pair: &mut Pair, facts: &mut [[Facts; PSEUDOWIRES as usize]; 2], end: usize, step: &Step) {
    let status =
        |down| if down { PseudowireStatus::CIRCUIT_DOWN } else { PseudowireStatus::FORWARDING };
    match *step {
        Step::Configure(which, choices) => {
            let facts = &mut facts[end][which as usize];
            facts.0 = choices;
            let spec = choices.map(|choices| spec_of(end, which, choices));
            pair.ends[end].set_pseudowire(PseudowireHandle(which), spec, status(facts.1));
            let sequencing = choices.is_some_and(|choices| choices.sequencing);
            pair.ends[end].set_sequencing(PseudowireHandle(which), sequencing);
        }
        Step::Fault(which, down) => {
            facts[end][which as usize].1 = down;
            pair.ends[end].set_pseudowire_status(PseudowireHandle(which), status(down));
        }
        Step::RestartSequencing(which) => {
            pair.ends[end].restart_sequencing(PseudowireHandle(which));
        }
        Step::Deliver(most) => pair.deliver(end, most),
        Step::Wait(seconds) => pair.tick(seconds),
        Step::Settle => drop(pair.settle(2)),
        Step::Cut => pair.cut(end),
        Step::Reset => pair.ends[end].reset_neighbor(Pair::ADDRESSES[1 - end]),
    }
    pair.collect();
}

proptest! {
    #![proptest_config(seeded(1500))]

    #[test]
    fn two_routers_end_in_agreement_with_one_live_label_each(
        graceful: bool,
        group_wildcards: bool,
        steps in prop::collection::vec((0..2usize, step()), 0..60),
        repair: bool,
    ) {
        let mut pair = Pair::new(graceful.then_some(Seconds::constant::<20>()));
        for end in 0..2 {
            let options = PeerOptions { seek: true, group_wildcards, legacy_status_codes: end == 0, authenticated: false };
            pair.ends[end].set_peer(Pair::ADDRESSES[1 - end], Some(options));
        }
        pair.settle(2);
        let mut facts = Default::default();
        let repairs = (0..2).flat_map(|end| (0..PSEUDOWIRES).map(move |which| (end, Step::Fault(which, false))));
        for (end, step) in steps.into_iter().chain(repairs.filter(|_| repair)) {
            apply(&mut pair, &mut facts, end, &step);
        }
        pair.settle(160);
        prop_assert_eq!(pair.settle(20), 0, "they are still talking");

        let mut labels = [0, 0];
        for which in 0..PSEUDOWIRES {
            let views = [0, 1].map(|end| pair.ends[end].pseudowire(PseudowireHandle(which)));
            for (count, view) in labels.iter_mut().zip(&views) {
                *count += view.iter().filter_map(|view| view.local.label).count();
            }
            let healthy = |end: usize| {
                let (choices, down) = facts[end][which as usize];
                choices.filter(|choices| choices.enabled && !down)
            };
            match (healthy(0), healthy(1), views) {
                (Some(west), Some(east), [Some(west_view), Some(east_view)]) if west.other_mtu == east.other_mtu => {
                    for (view, other) in [(&west_view, &east_view), (&east_view, &west_view)] {
                        prop_assert_eq!((view.obstacle, view.held), (None, false));
                        prop_assert_eq!(view.agreed.map(|(label, _)| label), other.local.label);
                        prop_assert_eq!(view.local.control_word, west.control_word && east.control_word);
                    }
                }
                (.., views) => for (end, view) in views.into_iter().enumerate().filter(|&(end, _)| healthy(end).is_some()) {
                    prop_assert!(view.is_some_and(|view| view.obstacle.is_some()), "end {} is wrongly up", end);
                },
            }
        }
        prop_assert_eq!([0, 1].map(|end| live_labels(&pair.ends[end])), labels);
    }
}
