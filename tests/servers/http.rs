//! A plain HTTP client, and a check of answers against the OpenAPI description.

use std::io::{BufRead, BufReader, Read, Write};
use std::net::TcpStream;

use serde_json::Value;

use crate::daemon::{Daemon, RESPONSE_TIMEOUT};

pub(crate) const JSON: &str = "Content-Type: application/json";

pub(crate) struct Response {
    pub status: u16,
    /// In lower case.
    pub head: String,
    pub body: String,
}

/// `line` is the method and the path. A `Host` among the headers takes the place of the usual one.
pub(crate) fn exchange(address: &str, line: &str, headers: &[&str], body: &str) -> Response {
    let mut header_lines = String::new();
    if !headers.iter().any(|header| header.starts_with("Host:")) {
        header_lines += &format!("Host: {address}\r\n");
    }
    for header in headers {
        header_lines += &format!("{header}\r\n");
    }
    let mut stream = TcpStream::connect(address).unwrap();
    stream.set_read_timeout(Some(RESPONSE_TIMEOUT)).unwrap();
    let request =
        format!("{line} HTTP/1.1\r\n{header_lines}Content-Length: {}\r\n\r\n{body}", body.len());
    stream.write_all(request.as_bytes()).unwrap();
    let mut reader = BufReader::new(stream);
    let lines = (&mut reader).lines().map(Result::unwrap).take_while(|line| !line.is_empty());
    let head = lines.collect::<Vec<_>>().join("\n").to_lowercase();
    let length =
        head.lines().find_map(|line| line.strip_prefix("content-length:")?.trim().parse().ok());
    let mut body = String::new();
    reader.take(length.unwrap_or(0)).read_to_string(&mut body).unwrap();
    Response { status: head[9..12].parse().unwrap(), head, body }
}

impl Daemon {
    /// The answer must be a success, and just as the description has it.
    #[track_caller]
    pub(crate) fn api(&self, line: &str, body: &str) -> Value {
        let response = exchange(&self.address, line, &[JSON], body);
        assert_eq!(response.status, 200, "{line}: {}", response.body);
        let description: Value = serde_json::from_str(&self.get("/api/openapi.json").1).unwrap();
        let (method, path) = line.split('?').next().unwrap().split_once(' ').unwrap();
        let is_id = |level: &str| level.len() == 16 && u64::from_str_radix(level, 16).is_ok();
        let path = path
            .split('/')
            .map(|level| if is_id(level) { "{id}" } else { level })
            .collect::<Vec<_>>()
            .join("/");
        let described = &description["paths"][path][method.to_lowercase()]["responses"]["200"];
        let value = serde_json::from_str(&response.body).unwrap();
        conform(&value, &described["content"]["application/json"]["schema"], &description);
        value
    }
}

/// Checks a value against a JSON schema of the OpenAPI description.
fn conform(value: &Value, schema: &Value, description: &Value) {
    if let Some(reference) = schema["$ref"].as_str() {
        conform(value, description.pointer(&reference[1..]).unwrap(), description);
        return;
    }
    let allows = |list: &Value, one: &Value| {
        list == one || list.as_array().is_some_and(|all| all.contains(one))
    };
    let kind = match value {
        Value::Null => "null",
        Value::Bool(_) => "boolean",
        Value::Number(number) if number.is_u64() => "integer",
        Value::Number(_) => "number",
        Value::String(_) => "string",
        Value::Array(_) => "array",
        Value::Object(_) => "object",
    };
    assert!(allows(&schema["type"], &kind.into()), "{value} is not {schema}");
    assert!(schema["enum"].is_null() || allows(&schema["enum"], value), "{value} is not {schema}");
    if let Some(items) = value.as_array() {
        for item in items {
            conform(item, &schema["items"], description);
        }
    }
    if let Some(fields) = value.as_object()
        && let Some(required) = schema["required"].as_array()
    {
        assert!(
            required.iter().all(|name| fields.contains_key(name.as_str().unwrap())),
            "{value} is not {schema}"
        );
        for (name, field) in fields {
            conform(field, &schema["properties"][name], description);
        }
    }
}
