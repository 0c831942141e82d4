/* The workload in CLIPS, through its C API: clips RULES EVENTS.
 * Prints the seconds that the events took, and then the alerts.
 *
 * CLIPS has no timers, and a clock fact would be joined with every run. So deadlines are queued here. */

#include <clips/clips.h>
#include <stdio.h>
#include <stdlib.h>
#include <time.h>

typedef struct {
    long long micros, machine, step, fires;
} Event;

static Event *deadlines, *alerts;
static long long *due;
static size_t first_deadline, deadline_count, alert_count;

static Event from_arguments(void *env) {
    return (Event){EnvRtnLong(env, 1), EnvRtnLong(env, 2), EnvRtnLong(env, 3), EnvRtnLong(env, 4)};
}

static int alert(void *env) {
    alerts[alert_count++] = from_arguments(env);
    return 1;
}

/* A time of 0 withdraws the machine's deadline. */
static int arm(void *env) {
    Event deadline = {EnvRtnLong(env, 1), EnvRtnLong(env, 2), 0, 0};
    due[deadline.machine] = deadline.micros;
    if (deadline.micros != 0) {
        deadlines[deadline_count++] = deadline;
    }
    return 1;
}

static void inject(void *env, void *template, Event event) {
    const char *slots[] = {"time", "machine", "step"};
    long long values[] = {event.micros, event.machine, event.step};
    void *fact = EnvCreateFact(env, template);
    for (int slot = 0; slot < 3; slot++) {
        DATA_OBJECT value = {.type = INTEGER, .value = EnvAddLong(env, values[slot])};
        EnvPutFactSlot(env, fact, slots[slot], &value);
    }
    EnvAssert(env, fact);
    EnvRun(env, -1);
}

int main(int argc, char **argv) {
    FILE *file = argc == 3 ? fopen(argv[2], "r") : NULL;
    size_t count;
    if (file == NULL || fscanf(file, "%zu", &count) != 1) {
        return 1;
    }
    Event *events = calloc(count, sizeof(Event));
    deadlines = calloc(count, sizeof(Event));
    alerts = calloc(2 * count, sizeof(Event));
    due = calloc(count, sizeof(long long));
    for (Event *event = events; event < events + count; event++) {
        if (fscanf(file, "%lld %lld %lld", &event->micros, &event->machine, &event->step) != 3) {
            return 1;
        }
    }
    void *env = CreateEnvironment();
    EnvDefineFunction(env, "alert", 'b', alert, "alert");
    EnvDefineFunction(env, "arm", 'b', arm, "arm");
    if (EnvLoad(env, argv[1]) != 1) {
        return 1;
    }
    EnvReset(env);
    void *template = EnvFindDeftemplate(env, "event");

    clock_t start = clock();
    for (Event *event = events; event < events + count; event++) {
        while (first_deadline < deadline_count && deadlines[first_deadline].micros < event->micros) {
            Event deadline = deadlines[first_deadline++];
            if (due[deadline.machine] == deadline.micros) {
                inject(env, template, deadline);
            }
        }
        inject(env, template, *event);
    }
    printf("%f\n", (double)(clock() - start) / CLOCKS_PER_SEC);
    for (Event *event = alerts; event < alerts + alert_count; event++) {
        printf("%lld %lld %lld %lld\n", event->micros, event->machine, event->step, event->fires);
    }
    return 0;
}
