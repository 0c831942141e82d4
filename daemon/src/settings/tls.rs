//! TLS client settings, for the broker, NATS and the receivers of alerts.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use anyhow::{Context, Result, bail, ensure};
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer};
use rustls::{ClientConfig, RootCertStore};

use super::layers::Layers;

/// The files of a client certificate and its private key, for mutual TLS.
pub(crate) struct Identity {
    cert_file: PathBuf,
    key_file: PathBuf,
}

/// Reads `cert_file` and `key_file` of a section of the settings.
pub(super) fn identity(layers: &Layers, section: &str) -> Result<Option<Identity>> {
    let cert_file = layers.path(&format!("{section}.cert_file"))?;
    let key_file =
        layers.file_or_credential(&format!("{section}.key_file"), &format!("{section}.key"))?;
    match (cert_file, key_file) {
        (Some(cert_file), Some(key_file)) => Ok(Some(Identity { cert_file, key_file })),
        (None, None) => Ok(None),
        _ => {
            bail!("a client certificate needs both `{section}.cert_file` and `{section}.key_file`")
        }
    }
}

/// A configuration that trusts the CA certificates in `ca_file`, or else those of the system.
pub(crate) fn config(
    ca_file: Option<&Path>,
    identity: Option<&Identity>,
) -> Result<Arc<ClientConfig>> {
    let mut roots = RootCertStore::empty();
    roots.add_parsable_certificates(match ca_file {
        Some(path) => read_certificates(path)?,
        None => rustls_native_certs::load_native_certs().certs,
    });
    #[allow(deprecated, reason = "the other provider builds a large C library")]
    let provider = Arc::new(rustls::crypto::ring::default_provider());
    let builder = ClientConfig::builder_with_provider(provider)
        .with_safe_default_protocol_versions()?
        .with_root_certificates(roots);
    let Some(Identity { cert_file, key_file }) = identity else {
        return Ok(Arc::new(builder.with_no_client_auth()));
    };
    let key = PrivateKeyDer::from_pem_file(key_file).with_context(|| {
        format!("cannot read an unencrypted private key from {}", key_file.display())
    })?;
    let config =
        builder.with_client_auth_cert(read_certificates(cert_file)?, key).with_context(|| {
            format!("cannot use {} with {}", cert_file.display(), key_file.display())
        })?;
    Ok(Arc::new(config))
}

fn read_certificates(path: &Path) -> Result<Vec<CertificateDer<'static>>> {
    let certificates: Vec<_> = CertificateDer::pem_file_iter(path)
        .and_then(|certificates| certificates.collect())
        .with_context(|| format!("cannot read certificates from {}", path.display()))?;
    ensure!(!certificates.is_empty(), "{} has no certificate in PEM form", path.display());
    Ok(certificates)
}
