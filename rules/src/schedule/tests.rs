//! Tests of schedules: their syntax, and their times against a minute-by-minute oracle.

use jiff::civil::DateTime;
use jiff::tz::TimeZoneDatabase;

use super::*;

const MINUTE: i64 = 60 * MICROS_PER_SECOND;

fn micros(time: &str) -> i64 {
    time.parse::<Timestamp>().unwrap().as_microsecond()
}

/// The weekdays from Monday as 0, and the start and end in minutes.
type Span = (&'static [i8], i32, i32);

fn covers(spans: &[Span], time: DateTime) -> bool {
    let today = time.weekday().to_monday_zero_offset();
    let minute = i32::from(time.hour()) * 60 + i32::from(time.minute());
    spans.iter().any(|&(days, start, end)| {
        if start < end {
            return days.contains(&today) && (start..end).contains(&minute);
        }
        days.contains(&today) && minute >= start
            || days.contains(&((today + 6) % 7)) && minute < end
    })
}

#[test]
fn schedules_agree_with_the_wall_clock_over_changes_of_offset() {
    const DAILY: &[i8] = &[0, 1, 2, 3, 4, 5, 6];
    let schedules: [(&str, &[Span]); 6] = [
        ("mon-fri 06:00-14:00", &[(&[0, 1, 2, 3, 4], 360, 840)]),
        ("fri-sun 22:00-02:15", &[(&[4, 5, 6], 1320, 135)]),
        ("sun 02:05-02:20", &[(&[6], 125, 140)]),
        ("01:45-02:10; 02:20-03:00", &[(DAILY, 105, 130), (DAILY, 140, 180)]),
        ("sat 23:30-24:00; sun 00:30-01:40", &[(&[5], 1410, 1440), (&[6], 30, 100)]),
        ("sat,sun 00:00-24:00", &[(&[5, 6], 0, 1440)]),
    ];
    let changes = [
        ("Europe/Berlin", ["2026-03-29", "2026-10-25"]),
        ("Europe/Berlin", ["2100-03-28", "1947-10-05"]),
        ("Australia/Lord_Howe", ["2026-04-05", "2026-10-04"]),
        ("America/Santiago", ["2025-04-06", "2025-09-07"]),
        ("Pacific/Apia", ["2011-12-30", "2012-04-01"]),
    ];
    for (name, date) in changes.iter().flat_map(|(name, dates)| dates.map(|date| (*name, date))) {
        let zone = TimeZoneDatabase::bundled().get(name).unwrap();
        let start = micros(&format!("{date}T00:00Z")) - 1_440 * MINUTE;
        let times: Vec<i64> = (0..3 * 1_440).map(|minute| start + minute * MINUTE).collect();
        let offset = |time: i64| zone.to_offset(Timestamp::from_microsecond(time).unwrap());
        assert_ne!(offset(start), offset(times[times.len() - 1]), "{name} {date}");
        for (text, spans) in schedules {
            let schedule = Schedule::parse(text, Some(name)).unwrap();
            let mut latest = DateTime::MIN;
            let mut before = None;
            for &time in &times {
                latest = latest.max(zone.to_datetime(Timestamp::from_microsecond(time).unwrap()));
                let holds = covers(spans, latest);
                let place = format!("{text} in {name} at {latest}");
                assert_eq!(schedule.contains(time), holds, "{place}");
                assert_eq!(schedule.contains(time + MINUTE - 1), holds, "{place}");
                let next = schedule.next_change(time).unwrap();
                assert!(next > time && schedule.contains(next) != holds, "{place}");
                if let Some((held, expected)) = before {
                    let actual = if held == holds { next } else { time };
                    assert_eq!(actual, expected, "{place}");
                }
                before = Some((holds, next));
            }
        }
    }
}

#[test]
fn an_end_happens_once_when_the_clocks_change() {
    let night = Schedule::parse("22:00-02:30", Some("Europe/Berlin")).unwrap();
    for (from, to) in [
        ("2026-03-29T00:00+01", "2026-03-29T03:00+02"),
        ("2026-10-25T00:00+02", "2026-10-25T02:30+02"),
        ("2026-10-25T02:30+02", "2026-10-25T22:00+01"),
    ] {
        assert_eq!(night.next_change(micros(from)), Some(micros(to)));
    }
}

#[test]
fn one_schedule_has_many_spellings() {
    let week = |text| parse::minutes_of_week(text).unwrap();
    for (text, same) in [
        ("fri-mon 6:00-7:00", "mon,fri,sat,sun 06:00-07:00"),
        (" Monday - WED , Thurs  06:00 - 07:00 ; ", "mon-thu 06:00-07:00"),
        ("mon-wed,fri 22:00-00:00", "mon,tue,wed 22:00-24:00;fri 22:00-24:00"),
        ("06:00-08:00; 07:00-09:00; 09:00-10:00", "mon-sun 06:00-10:00"),
        ("sun 23:00-01:00", "sun 23:00-24:00; mon 00:00-01:00"),
    ] {
        assert!(week(text) == week(same), "{text}");
    }
}

#[test]
fn a_schedule_may_never_change() {
    let always = Schedule::parse("00:00-24:00", None).unwrap();
    assert!(always.contains(-1));
    assert_eq!(always.next_change(0), None);
    for zone in [None, Some("Pacific/Kiritimati"), Some("America/Santiago")] {
        let schedule = Schedule::parse("06:00-14:00", zone).unwrap();
        assert_eq!(schedule.next_change(i64::MAX), None);
        for time in [i64::MIN, Timestamp::MIN.as_microsecond(), Timestamp::MAX.as_microsecond()] {
            schedule.contains(time);
            assert!(schedule.next_change(time).is_none_or(|next| next > time));
        }
    }
}

#[test]
fn an_error_has_a_place_and_a_hint() {
    for (text, wrong, hint) in [
        ("", "", "mon-fri 06:00"),
        ("06:00-07:00;;08:00-09:00", "", "mon-fri 06:00"),
        ("06:00-07:00; mon-fry 06:00-07:00", "fry", "`fri`"),
        ("wendesday 06:00-07:00", "wendesday", "`wednesday`"),
        ("mo 06:00-07:00", "mo", "`mon`"),
        ("mon, 06:00-07:00", "", "sat,sun"),
        ("lördag–söndag 06:00-07:00", "lördag–söndag", "sat,sun"),
        ("sat,sun", "sat,sun", "00:00-24:00"),
        ("mon 06:00-6:00", "06:00-6:00", "00:00-24:00"),
        ("mon 06:00", "06:00", "mon-fri 06:00"),
        ("6-14", "6", "HH:MM"),
        ("06:00-", "", "HH:MM"),
        ("06:60-07:00", "06:60", "HH:MM"),
        ("06:00- 24:01", "24:01", "HH:MM"),
        ("06:00-+7:00", "+7:00", "HH:MM"),
        ("24:00-06:00", "24:00", "`00:00`"),
        ("06:00-07:00, 08:00-09:00", "06:00-07:00, 08:00-09:00", "; sat"),
    ] {
        let error = Schedule::parse(text, None).unwrap_err();
        assert_eq!(error.part, SchedulePart::Text);
        assert_eq!(&text[error.range.clone()], wrong, "{error:?}");
        assert!(error.hint.contains(hint), "{error:?}");
    }
    for (zone, hint) in [
        ("Europe/Berln", "mean `Europe/Berlin`"),
        ("new york", "mean `America/New_York`"),
        ("Etc/Unknown", "IANA"),
        ("", "IANA"),
    ] {
        let error = Schedule::parse("06:00-07:00", Some(zone)).unwrap_err();
        assert_eq!(error.part, SchedulePart::Zone);
        assert!(error.hint.contains(hint), "{error:?}");
    }
}
