//! Makes a cluster's certificates.

use rcgen::{
    BasicConstraints, CertificateParams, DnType, ExtendedKeyUsagePurpose, IsCa, Issuer, KeyPair, KeyUsagePurpose,
};

use crate::Tls;

/// The name in every node's certificate. Workers come and go at addresses that no one knows beforehand, so the
/// certificate proves membership of the cluster rather than an address.
pub const NODE_NAME: &str = "ps2o";

/// A new authority and one certificate for all nodes. The authority's key is thrown away, so it can sign nothing else.
pub fn generate() -> Result<Tls, rcgen::Error> {
    let mut authority = CertificateParams::default();
    authority.distinguished_name.push(DnType::CommonName, format!("ps2o authority {:08x}", rand::random::<u32>()));
    authority.is_ca = IsCa::Ca(BasicConstraints::Constrained(0));
    authority.key_usages = vec![KeyUsagePurpose::KeyCertSign];
    let authority_key = KeyPair::generate()?;
    let authority_certificate = authority.self_signed(&authority_key)?;

    let mut node = CertificateParams::new([NODE_NAME.to_owned()])?;
    node.distinguished_name.push(DnType::CommonName, NODE_NAME);
    node.extended_key_usages = vec![ExtendedKeyUsagePurpose::ServerAuth, ExtendedKeyUsagePurpose::ClientAuth];
    node.use_authority_key_identifier_extension = true;
    let key = KeyPair::generate()?;
    let certificate = node.signed_by(&key, &Issuer::new(authority, authority_key))?;
    Ok(Tls { authority: authority_certificate.pem(), certificate: certificate.pem(), key: key.serialize_pem() })
}
