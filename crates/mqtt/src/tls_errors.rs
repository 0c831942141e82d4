//! Explains the usual TLS errors of a connection to a broker.

use anyhow::anyhow;

/// A part of an error's text, and what to do about that error.
const REMEDIES: [(&str, &str); 6] = [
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

/// Adds the remedy to the errors that self-made certificates usually cause.
pub(crate) fn explain(error: std::io::Error) -> anyhow::Error {
    let text = error.to_string();
    match REMEDIES.iter().find(|(symptom, _)| text.contains(symptom)) {
        Some((_, remedy)) => anyhow!("{text}: {remedy}"),
        None => anyhow!("{text}"),
    }
}
