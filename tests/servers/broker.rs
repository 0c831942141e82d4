//! A Mosquitto of our own on a free loopback port, and a client for it.

use std::io::{Read, Write};
use std::net::{TcpListener, TcpStream};
use std::process::{Command, Stdio};
use std::sync::mpsc::{Receiver, channel};

use rumqttc::{Client, Event, MqttOptions, Packet, QoS};
use rustix::process::Signal;

use crate::support::Folder;
use crate::{Process, WAIT_TIMEOUT, eventually, free_port, sleep_ms};

pub(crate) struct Mosquitto {
    pub port: u16,
    pub folder: Folder,
    process: Option<Process>,
}

impl Mosquitto {
    pub(crate) fn stopped() -> Mosquitto {
        Mosquitto { port: free_port(), folder: Folder::new(), process: None }
    }

    pub(crate) fn started() -> Mosquitto {
        let mut broker = Mosquitto::stopped();
        broker.start("allow_anonymous true");
        broker
    }

    pub(crate) fn start(&mut self, settings: &str) {
        // As root it would change to a user who cannot read our folder. For others the line is ignored.
        let settings = format!(
            "user root\nlistener {} 127.0.0.1\nmax_queued_messages 100000\n{settings}\n",
            self.port
        );
        let mut command = Command::new("mosquitto");
        command.args(["-c", &self.folder.write("mosquitto.conf", settings)]).stderr(Stdio::null());
        self.process = Some(Process(command.spawn().expect("mosquitto is not on PATH")));
        eventually("Mosquitto listens", || TcpStream::connect(("127.0.0.1", self.port)).is_ok());
    }

    /// It keeps sessions and their messages over a restart.
    pub(crate) fn start_persistent(&mut self) {
        self.start(&format!(
            "allow_anonymous true\npersistence true\npersistence_location {}",
            self.folder.path("")
        ));
    }

    pub(crate) fn signal(&self, signal: Signal) {
        self.process.as_ref().unwrap().signal(signal);
    }

    pub(crate) fn stop(&mut self) {
        self.signal(Signal::TERM);
        self.process.take().unwrap().0.wait().unwrap();
    }

    pub(crate) fn url(&self) -> String {
        format!("mqtt://127.0.0.1:{}", self.port)
    }

    /// Starts a TCP relay to this broker, and returns its URL. The relay delays what the broker
    /// sends. If `refuse` returns bytes for a CONNECT packet, the relay answers with those instead.
    pub(crate) fn relay(
        &self,
        refuse: fn(&[u8]) -> Option<&'static [u8]>,
        delay_millis: u64,
    ) -> String {
        let relay = TcpListener::bind("127.0.0.1:0").unwrap();
        let port = self.port;
        let url = format!("mqtt://{}", relay.local_addr().unwrap());
        let serve = move |mut client: TcpStream| -> std::io::Result<()> {
            let mut bytes = [0; 512];
            let length = client.read(&mut bytes)?;
            if let Some(refusal) = refuse(&bytes[..length]) {
                return client.write_all(refusal);
            }
            let mut server = TcpStream::connect(("127.0.0.1", port))?;
            server.write_all(&bytes[..length])?;
            let mut from = client.try_clone()?;
            let mut to = server.try_clone()?;
            std::thread::spawn(move || std::io::copy(&mut from, &mut to));
            while let length @ 1.. = server.read(&mut bytes)? {
                sleep_ms(delay_millis);
                client.write_all(&bytes[..length])?;
            }
            Ok(())
        };
        std::thread::spawn(move || {
            for client in relay.incoming().flatten() {
                std::thread::spawn(move || serve(client));
            }
        });
        url
    }

    pub(crate) fn device(&self) -> Device {
        Device::on(self.port)
    }
}

/// An MQTT client. Each request returns when the broker has acknowledged it.
pub(crate) struct Device {
    client: Client,
    acknowledged: Receiver<()>,
    messages: Receiver<rumqttc::Publish>,
}

impl Device {
    pub(crate) fn on(port: u16) -> Device {
        let mut options =
            MqttOptions::new(format!("device-{}", fastrand::u32(..)), "127.0.0.1", port);
        options.set_max_packet_size(64 << 20, 64 << 20);
        let (client, mut connection) = Client::new(options, 16);
        let (acknowledge, acknowledged) = channel();
        let (deliver, messages) = channel();
        std::thread::spawn(move || {
            for event in connection.iter().map_while(Result::ok) {
                // A send fails only when the device has been dropped.
                match event {
                    Event::Incoming(Packet::PubAck(_) | Packet::SubAck(_)) => {
                        let _ = acknowledge.send(());
                    }
                    Event::Incoming(Packet::Publish(message)) => {
                        let _ = deliver.send(message);
                    }
                    _ => {}
                }
            }
        });
        Device { client, acknowledged, messages }
    }

    pub(crate) fn publish(&self, topic: &str, payload: impl Into<Vec<u8>>) {
        self.send(topic, payload.into(), false);
    }

    pub(crate) fn retain(&self, topic: &str, payload: &str) {
        self.send(topic, payload.into(), true);
    }

    fn send(&self, topic: &str, payload: Vec<u8>, retain: bool) {
        self.client.publish(topic, QoS::AtLeastOnce, retain, payload).unwrap();
        self.acknowledged.recv_timeout(WAIT_TIMEOUT).unwrap();
    }

    pub(crate) fn subscribe(&self, filter: &str) {
        self.client.subscribe(filter, QoS::AtLeastOnce).unwrap();
        self.acknowledged.recv_timeout(WAIT_TIMEOUT).unwrap();
    }

    pub(crate) fn next_message(&self) -> (String, serde_json::Value) {
        let message = self.messages.recv_timeout(WAIT_TIMEOUT).unwrap();
        (message.topic, serde_json::from_slice(&message.payload).unwrap())
    }
}
