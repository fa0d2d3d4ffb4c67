//! The keys of the serial, ATM and TDM circuits: each is refused where it would do nothing.

#![cfg(test)]

use std::path::Path;

use spanwire_model::config::Config;

/// Keys are separated by commas.
fn complaint(media: &str, port: &str, kind: &str, pseudowire: &str) -> String {
    let file = format!(
        "router-id = '192.0.2.1'
        [[port]], name = 'core0', role = 'core', interface = 'eth0'
        [[port]], name = 'line', interface = 'eth1', media = '{media}', {port}
        [[pseudowire]], name = 'acme', port = 'line', peer = '192.0.2.2', id = 1
        type = '{kind}', {pseudowire}"
    );
    let parsed = Config::parse(Path::new("test.toml"), file.replace(',', "\n").as_bytes());
    parsed.map_or_else(|error| error.to_string(), |_| "accepted".into())
}

#[test]
fn a_key_or_value_that_does_not_suit_is_explained() {
    for (media, port, kind, pseudowire, expected) in [
        ("hdlc", "", "ppp", "", "allowed there: hdlc, ip"),
        ("hdlc", "lmi = 'ansi'", "hdlc", "", "does not apply to hdlc media"),
        ("ppp", "fcs = 32", "ppp", "", "is for `tty` ports"),
        ("frame-relay", "", "frame-relay", "", "needs `dlci`"),
        ("frame-relay", "", "frame-relay", "dlci = 1023", "allowed: 16 to 1007"),
        ("frame-relay", "t391 = 5", "frame-relay", "dlci = 16", "needs `lmi-side"),
        ("frame-relay", "n392 = 5", "frame-relay", "dlci = 16", "5 errors cannot occur"),
        ("frame-relay", "", "frame-relay", "dlci = 16, control-word = 'not-preferred'", "always"),
        ("ppp", "", "ip", "frame-relay-encapsulation = 'cisco'", "does not apply"),
        ("frame-relay", "", "hdlc", "frame-relay-encapsulation = 'ietf'", "does not apply"),
        ("frame-relay", "", "ip", "frame-relay-encapsulation = 'x'", "auto, ietf, cisco"),
        ("atm", "cell-header = 'uni'", "atm-vpc", "vpi = 256", "allowed: 0 to 255"),
        ("atm", "ilmi = true", "atm-vcc", "vpi = 0, vci = 16", "this port's ILMI"),
        ("atm", "", "atm-aal5-sdu", "vpi = 0, vci = 32, max-cells = 2", "does not apply"),
        ("atm", "", "atm-vpc", "vpi = 0, oam = 'drop'", "only atm-aal5-sdu"),
        ("atm", "", "atm-vpc", "vpi = 0, oam-loopback-seconds = 1", "needs `oam"),
        ("tdm", "", "satop-e1", "sequencing = true", "does not apply"),
        ("tdm", "", "satop-e1", "jitter-buffer-ms = 1", "allowed: 2 to 2000"),
        ("tdm", "", "cep", "signal = 'vt2', payload-bytes = 100", "allowed: 140, 70 or 35"),
        ("tdm", "", "cep", "signal = 'sts-192c'", "accepted"),
        ("tdm", "", "cem", "signal = 'sts-48c'", "accepted"),
        ("tdm", "", "cem", "signal = 'sts-192c'", "wrap too fast"),
        ("tdm", "", "cem", "signal = 'vt2'", "use cep"),
    ] {
        let said = complaint(media, port, kind, pseudowire);
        assert!(said.contains(expected), "{kind} with {port} {pseudowire}: {said}");
    }
}
