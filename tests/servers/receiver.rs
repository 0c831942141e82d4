//! A receiver of webhooks that can be made slow or dead.

use std::io::{BufRead, BufReader, Read, Write};
use std::net::{TcpListener, TcpStream};
use std::sync::{Arc, Mutex};

use serde_json::Value;

use crate::sleep_ms;

#[derive(Clone, Copy, Default, PartialEq)]
pub(crate) enum Behaviour {
    #[default]
    Healthy,
    Slow,
    /// It reads the request and closes the connection.
    Dead,
    Answering(u16),
    /// As a proxy with a limit on the size of a body.
    RefusingOver(usize),
}

#[derive(Default)]
struct State {
    behaviour: Behaviour,
    /// The head and the body of each request that was accepted.
    taken: Vec<(String, Value)>,
}

pub(crate) struct Receiver {
    pub url: String,
    state: Arc<Mutex<State>>,
}

impl Receiver {
    pub(crate) fn start() -> Receiver {
        let (listener, state) =
            (TcpListener::bind("127.0.0.1:0").unwrap(), Arc::<Mutex<State>>::default());
        let receiver = Receiver {
            url: format!("http://{}/hook", listener.local_addr().unwrap()),
            state: state.clone(),
        };
        std::thread::spawn(move || {
            listener.incoming().flatten().for_each(|stream| _ = serve(stream, &state))
        });
        receiver
    }

    pub(crate) fn set_behaviour(&self, behaviour: Behaviour) {
        self.state.lock().unwrap().behaviour = behaviour;
    }

    pub(crate) fn requests(&self) -> Vec<(String, Value)> {
        self.state.lock().unwrap().taken.clone()
    }

    pub(crate) fn bodies(&self) -> Vec<Value> {
        self.requests().into_iter().map(|(_, body)| body).collect()
    }
}

fn serve(mut stream: TcpStream, state: &Mutex<State>) -> Option<()> {
    let mut reader = BufReader::new(&stream);
    let head: String = (&mut reader)
        .lines()
        .map_while(Result::ok)
        .take_while(|line| !line.is_empty())
        .map(|line| line.to_lowercase() + "\n")
        .collect();
    let mut body =
        vec![0; head.lines().find_map(|line| line.strip_prefix("content-length: "))?.parse().ok()?];
    reader.read_exact(&mut body).ok()?;
    let behaviour = state.lock().unwrap().behaviour;
    let status = match behaviour {
        Behaviour::Dead => return None,
        Behaviour::Answering(status) => status,
        Behaviour::RefusingOver(bytes) if body.len() > bytes => 413,
        _ => {
            sleep_ms(if behaviour == Behaviour::Slow { 400 } else { 0 });
            state.lock().unwrap().taken.push((head, serde_json::from_slice(&body).unwrap()));
            200
        }
    };
    write!(stream, "HTTP/1.1 {status} X\r\nconnection: close\r\ncontent-length: 0\r\n\r\n").ok()
}
