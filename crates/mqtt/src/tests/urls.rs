//! Broker URLs.

use crate::Broker;

#[test]
fn each_scheme_has_its_default_port() {
    let cases = [
        ("localhost", "mqtt://localhost:1883"),
        (" localhost:1884 ", "mqtt://localhost:1884"),
        ("tcp://localhost/", "mqtt://localhost:1883"),
        ("ssl://localhost", "mqtts://localhost:8883"),
        ("ws://localhost", "ws://localhost:80"),
        ("wss://[::1]", "wss://[::1]:443"),
    ];
    for (url, address) in cases {
        assert_eq!(Broker::parse(url).unwrap().to_string(), address);
    }
}

#[test]
fn only_a_websocket_may_have_a_path() {
    let broker = Broker::parse("ws://localhost/mqtt?a=1").unwrap();
    assert_eq!(broker.websocket_path.as_deref(), Some("/mqtt?a=1"));
    assert!(Broker::parse("mqtt://localhost/plant").is_err());
}

#[test]
fn a_login_is_decoded_and_never_shown() {
    let broker = Broker::parse("mqtt://a%40b:se%2Fcret@localhost").unwrap();
    assert_eq!(broker.to_string(), "mqtt://localhost:1883");
    let credentials = broker.credentials.unwrap();
    assert_eq!(credentials.username, "a@b");
    assert_eq!(credentials.password, "se/cret");

    for url in ["http://a:secret@localhost", "mqtt://a:secret@localhost:port"] {
        let error = Broker::parse(url).err().unwrap();
        assert!(!error.contains("secret"), "{error}");
    }
}
