; The workload's rules for clips.c. An event with step 0 is a deadline.
(deftemplate event (slot time) (slot machine) (slot step))
(deftemplate run (slot machine) (slot awaits) (slot overdue))
(deftemplate firing (slot machine) (slot step))

(deffunction await (?time ?machine ?step)
  (arm (+ ?time 2000000) ?machine)
  (assert (run (machine ?machine) (awaits ?step) (overdue no))))

(defrule start
  ?event <- (event (step 1) (machine ?m) (time ?t))
  (not (run (machine ?m)))
  => (retract ?event) (await ?t ?m 2))

(defrule start-again
  ?event <- (event (step 1) (machine ?m) (time ?t))
  ?run <- (run (machine ?m) (overdue yes))
  => (retract ?event ?run) (await ?t ?m 2))

(defrule resolve (declare (salience 1))
  (event (step ?s) (machine ?m) (time ?t))
  ?firing <- (firing (machine ?m) (step ?s))
  (run (machine ?m) (awaits ?s))
  => (retract ?firing) (alert ?t ?m ?s 0))

(defrule advance
  ?event <- (event (step ?s) (machine ?m) (time ?t))
  ?run <- (run (machine ?m) (awaits ?s))
  => (retract ?event ?run) (if (= ?s 5) then (arm 0 ?m) else (await ?t ?m (+ ?s 1))))

(defrule miss
  ?event <- (event (step 0) (machine ?m) (time ?t))
  ?run <- (run (machine ?m) (awaits ?s))
  => (retract ?event) (modify ?run (overdue yes))
     (if (assert (firing (machine ?m) (step ?s))) then (alert ?t ?m ?s 1)))

(defrule ignore (declare (salience -1))
  ?event <- (event)
  => (retract ?event))
