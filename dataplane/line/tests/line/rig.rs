//! One port's line protocols, spoken to in hexadecimal.

use std::{path::Path, time::Duration};

use proptest::{prelude::*, test_runner::RngSeed};
use spanwire_line::{FarEnd, Fault, Line, Service};
use spanwire_model::{Circuit, Dlci, DropReason, IpOptions, TypeOptions, config::Config};

pub(crate) fn bytes(text: &str) -> Vec<u8> {
    hex::decode(text.replace([' ', '\n'], "")).unwrap()
}

pub(crate) fn frames(texts: &[&str]) -> Vec<String> {
    texts.iter().map(|text| hex::encode(bytes(text))).collect()
}

pub(crate) fn dlci(number: u32) -> Circuit {
    Circuit::Dlci(Dlci::new(number).unwrap())
}

pub(crate) fn customers(local: Option<[u8; 4]>, remote: Option<[u8; 4]>) -> TypeOptions {
    TypeOptions::Ip(IpOptions {
        local_customer: local.map(Into::into),
        remote_customer: remote.map(Into::into),
    })
}

pub(crate) struct Rig {
    pub(crate) line: Line,
    pub(crate) now: Duration,
}

impl Rig {
    /// `keys` are those of the `[[port]]`.
    pub(crate) fn new(media: &str, keys: &str) -> Self {
        let file = format!(
            "router-id = '192.0.2.1'
            [[port]]\n name = 'core0'\n role = 'core'\n interface = 'eth0'
            [[port]]\n name = 'line'\n interface = 'eth1'\n media = '{media}'\n {keys}"
        );
        let config = Config::parse(Path::new("test.toml"), file.as_bytes()).unwrap();
        Self { line: Line::new(&config.ports[1], Duration::ZERO).unwrap(), now: Duration::ZERO }
    }

    pub(crate) fn set(&mut self, circuit: Circuit, options: TypeOptions, far_end: FarEnd) {
        self.line.set_service(self.now, circuit, Some(Service { options, far_end }));
    }

    pub(crate) fn output(&mut self) -> Vec<String> {
        self.line.take_output().iter().map(hex::encode).collect()
    }

    /// The answers to a frame.
    pub(crate) fn hear(&mut self, text: &str) -> Result<Vec<String>, DropReason> {
        self.line.receive(self.now, &bytes(text)).map(|()| self.output())
    }

    #[track_caller]
    pub(crate) fn answers(&mut self, text: &str, expected: &[&str]) {
        assert_eq!(self.hear(text), Ok(frames(expected)), "in answer to {text}");
    }

    /// What is sent while so many tenths of a second pass.
    pub(crate) fn wait(&mut self, tenths: u32) -> Vec<String> {
        for _ in 0..tenths {
            self.now += Duration::from_millis(100);
            self.line.advance(self.now);
        }
        self.output()
    }

    pub(crate) fn faults(&self) -> Vec<(Circuit, Fault)> {
        self.line.faults(self.now)
    }
}

pub(crate) fn seeded() -> ProptestConfig {
    ProptestConfig {
        rng_seed: RngSeed::Fixed(4906),
        failure_persistence: None,
        ..Default::default()
    }
}

/// Good frames with a few bytes changed and the end cut or extended, which get further into a
/// parser than noise does.
pub(crate) fn damaged(samples: &[&str]) -> impl Strategy<Value = Vec<u8>> + use<> {
    use prop::{collection::vec, sample::Index};
    let samples: Vec<_> = samples.iter().map(|text| bytes(text)).collect();
    let changes = vec(any::<(Index, u8)>(), 0..3);
    (prop::sample::select(samples), changes, any::<Option<Index>>(), vec(any::<u8>(), 0..6))
        .prop_map(|(mut frame, changes, cut, tail)| {
            for (place, byte) in changes {
                *place.get_mut(&mut frame) = byte;
            }
            if let Some(cut) = cut {
                frame.splice(cut.index(frame.len() + 1).., tail);
            }
            frame
        })
}
