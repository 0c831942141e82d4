//! Explains the usual TLS errors of a connection to a broker.

use anyhow::anyhow;

/// Adds the remedy to the errors that home-made certificates usually give.
pub(crate) fn explain(error: std::io::Error) -> anyhow::Error {
    let remedies = [
        ("UnknownIssuer", "name the broker's certificate authority in `mqtt.ca_file`"),
        (
            "UnsupportedCertVersion",
            "the broker needs an X.509 version 3 certificate, with a subjectAltName",
        ),
        ("CaUsedAsEndEntity", "the broker needs a certificate of its own, signed by the authority"),
        ("not valid for name", "the broker's certificate needs this host in its subjectAltName"),
        ("CertificateRequired", "the broker wants `mqtt.cert_file` and `mqtt.key_file`"),
        ("InvalidContentType", "that port does not speak TLS"),
    ];
    let text = error.to_string();
    remedies
        .iter()
        .find(|(sign, _)| text.contains(sign))
        .map_or_else(|| anyhow!("{text}"), |(_, remedy)| anyhow!("{text}: {remedy}"))
}
