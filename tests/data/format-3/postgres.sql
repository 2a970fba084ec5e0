CREATE SCHEMA detc_kept;
CREATE TABLE detc_kept.amendments (
    rowid bigint NOT NULL,
    at double precision NOT NULL,
    after_round bigint NOT NULL,
    kind text NOT NULL COLLATE pg_catalog."C",
    old text COLLATE pg_catalog."C",
    new text NOT NULL COLLATE pg_catalog."C"
);
CREATE TABLE detc_kept.answers (
    pull bigint NOT NULL,
    state text NOT NULL COLLATE pg_catalog."C",
    value double precision,
    source text COLLATE pg_catalog."C",
    at double precision NOT NULL,
    reason text COLLATE pg_catalog."C",
    rater text COLLATE pg_catalog."C"
);
CREATE TABLE detc_kept.arms (
    "position" bigint NOT NULL,
    name text NOT NULL COLLATE pg_catalog."C",
    fields text NOT NULL COLLATE pg_catalog."C"
);
CREATE TABLE detc_kept.commits (
    number bigint NOT NULL,
    writer text NOT NULL
);
CREATE TABLE detc_kept.experiment (
    id text NOT NULL COLLATE pg_catalog."C",
    id_key bytea NOT NULL,
    horizon bigint,
    rewards text NOT NULL COLLATE pg_catalog."C",
    seed bigint NOT NULL,
    quorum double precision NOT NULL,
    deadline double precision,
    on_timeout text NOT NULL COLLATE pg_catalog."C",
    ended bigint DEFAULT 0 NOT NULL,
    winner text COLLATE pg_catalog."C",
    minimize bigint DEFAULT 0 NOT NULL,
    combine text DEFAULT 'first'::text NOT NULL COLLATE pg_catalog."C",
    raters bigint DEFAULT 1 NOT NULL,
    within double precision,
    within_from bigint DEFAULT 1 NOT NULL,
    amended_in bigint,
    items bigint DEFAULT 0 NOT NULL,
    recipients bigint DEFAULT 0 NOT NULL,
    recipient_columns text DEFAULT '[]'::text NOT NULL COLLATE pg_catalog."C",
    zeros_never_shown text DEFAULT '{}'::text NOT NULL COLLATE pg_catalog."C",
    has_raters bigint DEFAULT 0 NOT NULL,
    guards text DEFAULT '[]'::text NOT NULL COLLATE pg_catalog."C",
    page text COLLATE pg_catalog."C"
);
CREATE TABLE detc_kept.format (
    version bigint NOT NULL
);
CREATE TABLE detc_kept.further_answers (
    pull bigint NOT NULL,
    "position" bigint NOT NULL,
    state text NOT NULL COLLATE pg_catalog."C",
    value double precision,
    source text COLLATE pg_catalog."C",
    at double precision NOT NULL,
    reason text COLLATE pg_catalog."C",
    rater text COLLATE pg_catalog."C"
);
CREATE TABLE detc_kept.guard_events (
    pull bigint NOT NULL,
    guard text NOT NULL COLLATE pg_catalog."C"
);
CREATE TABLE detc_kept.hand_outs (
    end_pull bigint NOT NULL,
    first_pull bigint NOT NULL,
    round bigint NOT NULL,
    at double precision NOT NULL,
    zeroed bigint NOT NULL
);
CREATE TABLE detc_kept.items (
    place bigint NOT NULL,
    fields text NOT NULL COLLATE pg_catalog."C"
);
CREATE TABLE detc_kept.kept (
    name text NOT NULL COLLATE pg_catalog."C",
    value text NOT NULL COLLATE pg_catalog."C"
);
CREATE TABLE detc_kept.leases (
    rowid bigint NOT NULL,
    participant text NOT NULL COLLATE pg_catalog."C",
    pull bigint NOT NULL,
    session text COLLATE pg_catalog."C",
    taken_at double precision NOT NULL,
    expires_at double precision NOT NULL
);
CREATE TABLE detc_kept.observations (
    decision bigint NOT NULL,
    round bigint NOT NULL,
    totals text NOT NULL COLLATE pg_catalog."C"
);
CREATE TABLE detc_kept.policies (
    first_round bigint NOT NULL,
    name text NOT NULL COLLATE pg_catalog."C",
    version bigint NOT NULL,
    parameters text NOT NULL COLLATE pg_catalog."C",
    constants text NOT NULL COLLATE pg_catalog."C"
);
CREATE TABLE detc_kept.recipients (
    pull bigint NOT NULL,
    key text NOT NULL COLLATE pg_catalog."C",
    cells text NOT NULL COLLATE pg_catalog."C",
    is_removed bigint DEFAULT 0 NOT NULL
);
CREATE TABLE detc_kept.rounds (
    number bigint NOT NULL,
    first_pull bigint NOT NULL,
    batch text NOT NULL COLLATE pg_catalog."C",
    first_item bigint,
    opened_at double precision NOT NULL,
    stage text COLLATE pg_catalog."C",
    why text NOT NULL COLLATE pg_catalog."C",
    committed text COLLATE pg_catalog."C",
    leave bigint NOT NULL,
    items_used bigint NOT NULL,
    pending text NOT NULL COLLATE pg_catalog."C",
    size bigint NOT NULL,
    is_drawn bigint DEFAULT 0 NOT NULL,
    tally text NOT NULL COLLATE pg_catalog."C",
    answer_totals text NOT NULL COLLATE pg_catalog."C",
    totals_at_close text COLLATE pg_catalog."C",
    untouched_from bigint NOT NULL,
    reopenings bigint NOT NULL,
    started_at double precision,
    deadline_at double precision,
    time_share double precision,
    ends_at double precision,
    redo_until double precision,
    closed_at double precision,
    close_reason text COLLATE pg_catalog."C",
    answered bigint NOT NULL,
    failed bigint NOT NULL,
    redone bigint NOT NULL,
    returned bigint NOT NULL,
    budget_change text COLLATE pg_catalog."C",
    unseen bigint DEFAULT 0 NOT NULL
);
CREATE TABLE detc_kept.samples (
    number bigint NOT NULL,
    arm text COLLATE pg_catalog."C",
    accepted text COLLATE pg_catalog."C",
    item text NOT NULL COLLATE pg_catalog."C",
    place bigint NOT NULL,
    context text NOT NULL COLLATE pg_catalog."C",
    text text COLLATE pg_catalog."C",
    folder text COLLATE pg_catalog."C",
    file text COLLATE pg_catalog."C",
    media_type text COLLATE pg_catalog."C",
    hash text COLLATE pg_catalog."C",
    shown bigint DEFAULT 0 NOT NULL,
    replaced bigint DEFAULT 0 NOT NULL
);
CREATE TABLE detc_kept.schedulers (
    token text NOT NULL,
    is_shared boolean,
    expires_at timestamp with time zone
);
CREATE TABLE detc_kept.screens (
    set_number bigint NOT NULL,
    "position" bigint NOT NULL,
    token text NOT NULL COLLATE pg_catalog."C",
    sample bigint NOT NULL,
    pull bigint,
    shown_at double precision NOT NULL,
    outcome text COLLATE pg_catalog."C",
    seconds double precision
);
CREATE TABLE detc_kept.set_aside (
    rowid bigint NOT NULL,
    pull_id text NOT NULL COLLATE pg_catalog."C",
    reason text NOT NULL COLLATE pg_catalog."C",
    at double precision NOT NULL
);
CREATE TABLE detc_kept.sets (
    number bigint NOT NULL,
    participant text NOT NULL COLLATE pg_catalog."C",
    session text COLLATE pg_catalog."C",
    state text NOT NULL COLLATE pg_catalog."C",
    ratings_left bigint NOT NULL,
    checks_left bigint NOT NULL,
    started_at double precision NOT NULL,
    expires_at double precision NOT NULL,
    ended_at double precision
);
CREATE TABLE detc_kept.sightings (
    participant text NOT NULL COLLATE pg_catalog."C",
    arm text NOT NULL COLLATE pg_catalog."C"
);
INSERT INTO detc_kept.amendments VALUES (1, 1798155629.941324, 1, 'list', '60', '57');
INSERT INTO detc_kept.amendments VALUES (2, 1798155629.941324, 1, 'horizon', '60', '57');
INSERT INTO detc_kept.amendments VALUES (3, 1798155629.941324, 1, 'guard', NULL, 'left<30%');
INSERT INTO detc_kept.amendments VALUES (4, 1798155629.941324, 1, 'list', '57', '62');
INSERT INTO detc_kept.amendments VALUES (5, 1798155629.941324, 1, 'horizon', '57', '62');
INSERT INTO detc_kept.amendments VALUES (6, 1798155629.941324, 1, 'rounds', '3', '4');
INSERT INTO detc_kept.amendments VALUES (7, 1798155629.9727113, 2, 'list', '62', '65');
INSERT INTO detc_kept.amendments VALUES (8, 1798155629.9727113, 2, 'horizon', '62', '65');
INSERT INTO detc_kept.answers VALUES (1, 'counted', 1, NULL, 1798155629.9298198, NULL, NULL);
INSERT INTO detc_kept.answers VALUES (5, 'counted', 1, NULL, 1798155629.9298198, NULL, NULL);
INSERT INTO detc_kept.answers VALUES (6, 'counted', 1, NULL, 1798155629.9298198, NULL, NULL);
INSERT INTO detc_kept.answers VALUES (9, 'counted', 1, NULL, 1798155629.9298198, NULL, NULL);
INSERT INTO detc_kept.answers VALUES (14, 'counted', 1, NULL, 1798155629.9298198, NULL, NULL);
INSERT INTO detc_kept.answers VALUES (15, 'counted', 1, NULL, 1798155629.9689908, NULL, NULL);
INSERT INTO detc_kept.answers VALUES (16, 'counted', 1, NULL, 1798155629.9689908, NULL, NULL);
INSERT INTO detc_kept.answers VALUES (17, 'counted', 1, NULL, 1798155629.9689908, NULL, NULL);
INSERT INTO detc_kept.answers VALUES (18, 'counted', 1, NULL, 1798155629.9689908, NULL, NULL);
INSERT INTO detc_kept.answers VALUES (19, 'counted', 1, NULL, 1798155629.9689908, NULL, NULL);
INSERT INTO detc_kept.answers VALUES (20, 'counted', 1, NULL, 1798155629.9689908, NULL, NULL);
INSERT INTO detc_kept.arms VALUES (1, 'plain', '{}');
INSERT INTO detc_kept.arms VALUES (2, 'urgent', '{}');
INSERT INTO detc_kept.arms VALUES (3, 'warm', '{}');
INSERT INTO detc_kept.commits VALUES (0, '');
INSERT INTO detc_kept.commits VALUES (1, 'a40ca59059b92af9');
INSERT INTO detc_kept.commits VALUES (2, 'efa5afa649cfd308');
INSERT INTO detc_kept.commits VALUES (3, '98cf17d6c3ebcf96');
INSERT INTO detc_kept.commits VALUES (4, 'ac7e81207bb01f00');
INSERT INTO detc_kept.commits VALUES (5, '85df175a5829283a');
INSERT INTO detc_kept.commits VALUES (6, 'ac04f398258f75ab');
INSERT INTO detc_kept.commits VALUES (7, '5f81c77cc4e91ed0');
INSERT INTO detc_kept.commits VALUES (8, 'e1e5c9c2d9b4b3b5');
INSERT INTO detc_kept.commits VALUES (9, '33528d8f356b9a4a');
INSERT INTO detc_kept.commits VALUES (10, 'd098a5d558d40df4');
INSERT INTO detc_kept.experiment VALUES ('pb96721cf56', '\xfa3eda2781040e267cc36ba52cae5e09ead0d05a69b66b667f8a0b5b30cedcbb', 65, 'binary', 1, 1, NULL, 'zero', 0, NULL, 0, 'first', 1, NULL, 1, NULL, 0, 65, '["email","first"]', '{}', 0, '[["left",0.3,{"urgent":1},{"plain":5,"urgent":5,"warm":5},1798155629.9338043,15]]', NULL);
INSERT INTO detc_kept.format VALUES (3);
INSERT INTO detc_kept.guard_events VALUES (0, 'left');
INSERT INTO detc_kept.hand_outs VALUES (15, 0, 1, 1798155629.9195375, 1);
INSERT INTO detc_kept.hand_outs VALUES (62, 15, 2, 1798155629.9585025, 0);
INSERT INTO detc_kept.observations VALUES (2, 1, '{"warm":[5,4.0,0.8],"plain":[5,1.0,0.8],"urgent":[5,0.0,0.0]}');
INSERT INTO detc_kept.observations VALUES (3, 2, '{"warm":[6,6.0,0.0]}');
INSERT INTO detc_kept.policies VALUES (1, 'detc-auto', 1, '{"rounds":3,"min_batch":1,"minimize":false}', '{"first_size":2.08,"first_power":1.49,"first_crowding":1.92,"caution":0.461,"bar_height":1.2,"bar_share":0.0856,"growth":1.5,"growth_lag":2.19,"taper":0.726,"leader_boost":1.34}');
INSERT INTO detc_kept.policies VALUES (2, 'detc-auto', 1, '{"rounds":4,"min_batch":1,"minimize":false}', '{"first_size":2.08,"first_power":1.49,"first_crowding":1.92,"caution":0.461,"bar_height":1.2,"bar_share":0.0856,"growth":1.5,"growth_lag":2.19,"taper":0.726,"leader_boost":1.34}');
INSERT INTO detc_kept.recipients VALUES (0, 'p26@example.com', '["p26@example.com","P26"]', 0);
INSERT INTO detc_kept.recipients VALUES (1, 'p1@example.com', '["p1@example.com","P1"]', 0);
INSERT INTO detc_kept.recipients VALUES (2, 'p6@example.com', '["p6@example.com","P6"]', 0);
INSERT INTO detc_kept.recipients VALUES (3, 'p30@example.com', '["p30@example.com","P30"]', 0);
INSERT INTO detc_kept.recipients VALUES (4, 'p58@example.com', '["p58@example.com","P58"]', 0);
INSERT INTO detc_kept.recipients VALUES (5, 'p12@example.com', '["p12@example.com","P12"]', 0);
INSERT INTO detc_kept.recipients VALUES (6, 'p22@example.com', '["p22@example.com","P22"]', 0);
INSERT INTO detc_kept.recipients VALUES (7, 'p16@example.com', '["p16@example.com","P16"]', 0);
INSERT INTO detc_kept.recipients VALUES (8, 'p13@example.com', '["p13@example.com","P13"]', 0);
INSERT INTO detc_kept.recipients VALUES (9, 'p20@example.com', '["p20@example.com","P20"]', 0);
INSERT INTO detc_kept.recipients VALUES (10, 'p24@example.com', '["p24@example.com","P24"]', 0);
INSERT INTO detc_kept.recipients VALUES (11, 'p41@example.com', '["p41@example.com","P41"]', 0);
INSERT INTO detc_kept.recipients VALUES (12, 'p28@example.com', '["p28@example.com","P28"]', 0);
INSERT INTO detc_kept.recipients VALUES (13, 'p23@example.com', '["p23@example.com","P23"]', 0);
INSERT INTO detc_kept.recipients VALUES (14, 'p59@example.com', '["p59@example.com","P59"]', 0);
INSERT INTO detc_kept.recipients VALUES (15, 'p8@example.com', '["p8@example.com","P8"]', 0);
INSERT INTO detc_kept.recipients VALUES (16, 'p48@example.com', '["p48@example.com","P48"]', 0);
INSERT INTO detc_kept.recipients VALUES (17, 'p32@example.com', '["p32@example.com","P32"]', 0);
INSERT INTO detc_kept.recipients VALUES (18, 'p54@example.com', '["p54@example.com","P54"]', 0);
INSERT INTO detc_kept.recipients VALUES (19, 'p25@example.com', '["p25@example.com","P25"]', 0);
INSERT INTO detc_kept.recipients VALUES (20, 'p27@example.com', '["p27@example.com","P27"]', 0);
INSERT INTO detc_kept.recipients VALUES (21, 'p50@example.com', '["p50@example.com","P50"]', 0);
INSERT INTO detc_kept.recipients VALUES (22, 'p55@example.com', '["p55@example.com","P55"]', 0);
INSERT INTO detc_kept.recipients VALUES (23, 'p33@example.com', '["p33@example.com","P33"]', 0);
INSERT INTO detc_kept.recipients VALUES (25, 'p5@example.com', '["p5@example.com","P5"]', 0);
INSERT INTO detc_kept.recipients VALUES (26, 'p9@example.com', '["p9@example.com","P9"]', 0);
INSERT INTO detc_kept.recipients VALUES (27, 'p57@example.com', '["p57@example.com","P57"]', 0);
INSERT INTO detc_kept.recipients VALUES (28, 'p14@example.com', '["p14@example.com","P14"]', 0);
INSERT INTO detc_kept.recipients VALUES (29, 'p49@example.com', '["p49@example.com","P49"]', 0);
INSERT INTO detc_kept.recipients VALUES (31, 'p11@example.com', '["p11@example.com","P11"]', 0);
INSERT INTO detc_kept.recipients VALUES (32, 'p17@example.com', '["p17@example.com","P17"]', 0);
INSERT INTO detc_kept.recipients VALUES (33, 'p38@example.com', '["p38@example.com","P38"]', 0);
INSERT INTO detc_kept.recipients VALUES (35, 'p4@example.com', '["p4@example.com","P4"]', 0);
INSERT INTO detc_kept.recipients VALUES (36, 'p47@example.com', '["p47@example.com","P47"]', 0);
INSERT INTO detc_kept.recipients VALUES (37, 'p40@example.com', '["p40@example.com","P40"]', 0);
INSERT INTO detc_kept.recipients VALUES (38, 'p56@example.com', '["p56@example.com","P56"]', 0);
INSERT INTO detc_kept.recipients VALUES (41, 'p29@example.com', '["p29@example.com","P29"]', 0);
INSERT INTO detc_kept.recipients VALUES (42, 'p0@example.com', '["p0@example.com","P0"]', 0);
INSERT INTO detc_kept.recipients VALUES (43, 'p19@example.com', '["p19@example.com","P19"]', 0);
INSERT INTO detc_kept.recipients VALUES (44, 'p39@example.com', '["p39@example.com","P39"]', 0);
INSERT INTO detc_kept.recipients VALUES (45, 'p18@example.com', '["p18@example.com","P18"]', 0);
INSERT INTO detc_kept.recipients VALUES (46, 'p10@example.com', '["p10@example.com","P10"]', 0);
INSERT INTO detc_kept.recipients VALUES (47, 'p51@example.com', '["p51@example.com","P51"]', 0);
INSERT INTO detc_kept.recipients VALUES (48, 'p37@example.com', '["p37@example.com","P37"]', 0);
INSERT INTO detc_kept.recipients VALUES (50, 'p53@example.com', '["p53@example.com","P53"]', 0);
INSERT INTO detc_kept.recipients VALUES (52, 'p3@example.com', '["p3@example.com","P3"]', 0);
INSERT INTO detc_kept.recipients VALUES (54, 'p35@example.com', '["p35@example.com","P35"]', 0);
INSERT INTO detc_kept.recipients VALUES (55, 'p42@example.com', '["p42@example.com","P42"]', 0);
INSERT INTO detc_kept.recipients VALUES (56, 'p36@example.com', '["p36@example.com","P36"]', 0);
INSERT INTO detc_kept.recipients VALUES (-1, 'gone@example.com', '["gone@example.com"]', 1);
INSERT INTO detc_kept.recipients VALUES (34, 'p46@example.com', '["p46@example.com","P46"]', 0);
INSERT INTO detc_kept.recipients VALUES (39, 'p45@example.com', '["p45@example.com","P45"]', 0);
INSERT INTO detc_kept.recipients VALUES (40, 'p15@example.com', '["p15@example.com","P15"]', 0);
INSERT INTO detc_kept.recipients VALUES (-2, 'p44@example.com', '["p44@example.com"]', 1);
INSERT INTO detc_kept.recipients VALUES (-3, 'p31@example.com', '["p31@example.com"]', 1);
INSERT INTO detc_kept.recipients VALUES (-4, 'p7@example.com', '["p7@example.com"]', 1);
INSERT INTO detc_kept.recipients VALUES (24, 'n3@example.com', '["n3@example.com","N"]', 0);
INSERT INTO detc_kept.recipients VALUES (30, 'n4@example.com', '["n4@example.com","N"]', 0);
INSERT INTO detc_kept.recipients VALUES (49, 'n2@example.com', '["n2@example.com","N"]', 0);
INSERT INTO detc_kept.recipients VALUES (51, 'n0@example.com', '["n0@example.com","N"]', 0);
INSERT INTO detc_kept.recipients VALUES (53, 'n1@example.com', '["n1@example.com","N"]', 0);
INSERT INTO detc_kept.recipients VALUES (57, 'p34@example.com', '["p34@example.com","P34"]', 0);
INSERT INTO detc_kept.recipients VALUES (58, 'p2@example.com', '["p2@example.com","P2"]', 0);
INSERT INTO detc_kept.recipients VALUES (59, 'p21@example.com', '["p21@example.com","P21"]', 0);
INSERT INTO detc_kept.recipients VALUES (60, 'p43@example.com', '["p43@example.com","P43"]', 0);
INSERT INTO detc_kept.recipients VALUES (61, 'p52@example.com', '["p52@example.com","P52"]', 0);
INSERT INTO detc_kept.recipients VALUES (62, 'late2@example.com', '["late2@example.com","L"]', 0);
INSERT INTO detc_kept.recipients VALUES (63, 'late0@example.com', '["late0@example.com","L"]', 0);
INSERT INTO detc_kept.recipients VALUES (64, 'late1@example.com', '["late1@example.com","L"]', 0);
INSERT INTO detc_kept.rounds VALUES (1, 0, '{"plain":5,"urgent":5,"warm":5}', NULL, 1798155629.9195375, 'I', 'Nothing was known yet, so each of the 3 arms got a small, equal share.', NULL, 0, 0, '{}', 15, 0, '{"answered":{"warm":4,"plain":1},"zeroed":{"plain":4,"urgent":5,"warm":1}}', '{"warm":[4,4.0,0.0],"plain":[1,1.0,0.0]}', NULL, 15, 0, 1798155629.9195375, NULL, NULL, NULL, NULL, 1798155629.9381795, 'user', 5, 0, 0, 0, NULL, 0);
INSERT INTO detc_kept.rounds VALUES (2, 15, '{"warm":47}', NULL, 1798155629.9585025, 'IV', '“warm” was ahead and no other arm was worth trying again, so it gets all the rest.', 'warm', 0, 0, '{}', 47, 0, '{"handed_out":{"warm":41},"answered":{"warm":6}}', '{"warm":[6,6.0,0.0]}', NULL, 62, 0, 1798155629.9585025, NULL, NULL, NULL, NULL, NULL, NULL, 6, 0, 0, 0, NULL, 0);
INSERT INTO detc_kept.rounds VALUES (3, 62, '{"warm":3}', NULL, 1798155629.9727113, NULL, 'These joined the list after the choice, and get the winner.', 'warm', 0, 0, '{}', 3, 0, '{"issued":{"warm":3}}', '{}', NULL, 0, 0, NULL, NULL, NULL, NULL, NULL, NULL, NULL, 0, 0, 0, 0, NULL, 0);
ALTER TABLE ONLY detc_kept.amendments
    ADD CONSTRAINT amendments_pkey PRIMARY KEY (rowid);
ALTER TABLE ONLY detc_kept.answers
    ADD CONSTRAINT answers_pkey PRIMARY KEY (pull);
ALTER TABLE ONLY detc_kept.arms
    ADD CONSTRAINT arms_name_key UNIQUE (name);
ALTER TABLE ONLY detc_kept.arms
    ADD CONSTRAINT arms_pkey PRIMARY KEY ("position");
ALTER TABLE ONLY detc_kept.commits
    ADD CONSTRAINT commits_pkey PRIMARY KEY (number);
ALTER TABLE ONLY detc_kept.further_answers
    ADD CONSTRAINT further_answers_pkey PRIMARY KEY (pull, "position");
ALTER TABLE ONLY detc_kept.guard_events
    ADD CONSTRAINT guard_events_pkey PRIMARY KEY (pull, guard);
ALTER TABLE ONLY detc_kept.hand_outs
    ADD CONSTRAINT hand_outs_pkey PRIMARY KEY (end_pull);
ALTER TABLE ONLY detc_kept.items
    ADD CONSTRAINT items_pkey PRIMARY KEY (place);
ALTER TABLE ONLY detc_kept.kept
    ADD CONSTRAINT kept_pkey PRIMARY KEY (name);
ALTER TABLE ONLY detc_kept.leases
    ADD CONSTRAINT leases_participant_pull_key UNIQUE (participant, pull);
ALTER TABLE ONLY detc_kept.leases
    ADD CONSTRAINT leases_pkey PRIMARY KEY (rowid);
ALTER TABLE ONLY detc_kept.observations
    ADD CONSTRAINT observations_pkey PRIMARY KEY (decision, round);
ALTER TABLE ONLY detc_kept.policies
    ADD CONSTRAINT policies_pkey PRIMARY KEY (first_round);
ALTER TABLE ONLY detc_kept.recipients
    ADD CONSTRAINT recipients_pkey PRIMARY KEY (pull);
ALTER TABLE ONLY detc_kept.rounds
    ADD CONSTRAINT rounds_pkey PRIMARY KEY (number);
ALTER TABLE ONLY detc_kept.samples
    ADD CONSTRAINT samples_pkey PRIMARY KEY (number);
ALTER TABLE ONLY detc_kept.schedulers
    ADD CONSTRAINT schedulers_pkey PRIMARY KEY (token);
ALTER TABLE ONLY detc_kept.screens
    ADD CONSTRAINT screens_pkey PRIMARY KEY (set_number, "position");
ALTER TABLE ONLY detc_kept.screens
    ADD CONSTRAINT screens_pull_key UNIQUE (pull);
ALTER TABLE ONLY detc_kept.screens
    ADD CONSTRAINT screens_token_key UNIQUE (token);
ALTER TABLE ONLY detc_kept.set_aside
    ADD CONSTRAINT set_aside_pkey PRIMARY KEY (rowid);
ALTER TABLE ONLY detc_kept.set_aside
    ADD CONSTRAINT set_aside_pull_id_reason_key UNIQUE (pull_id, reason);
ALTER TABLE ONLY detc_kept.sets
    ADD CONSTRAINT sets_participant_key UNIQUE (participant);
ALTER TABLE ONLY detc_kept.sets
    ADD CONSTRAINT sets_pkey PRIMARY KEY (number);
ALTER TABLE ONLY detc_kept.sightings
    ADD CONSTRAINT sightings_pkey PRIMARY KEY (participant);
CREATE INDEX hand_outs_open ON detc_kept.hand_outs USING btree (round, at) WHERE (zeroed = 0);
CREATE INDEX leases_pull ON detc_kept.leases USING btree (pull);
CREATE INDEX leases_session ON detc_kept.leases USING btree (session) WHERE (session IS NOT NULL);
CREATE INDEX recipients_key ON detc_kept.recipients USING btree (key);
CREATE INDEX recipients_removed ON detc_kept.recipients USING btree (pull) WHERE (is_removed = 1);
CREATE INDEX rounds_by_pull ON detc_kept.rounds USING btree (first_pull, number);
CREATE INDEX rounds_open ON detc_kept.rounds USING btree (number) WHERE (closed_at IS NULL);
CREATE INDEX rounds_resized ON detc_kept.rounds USING btree (number) WHERE (budget_change IS NOT NULL);
CREATE INDEX rounds_unseen ON detc_kept.rounds USING btree (number) WHERE (unseen = 1);
CREATE INDEX rounds_with_redo ON detc_kept.rounds USING btree (number) WHERE (redone > 0);
CREATE INDEX rounds_with_returns ON detc_kept.rounds USING btree (number) WHERE (returned > 0);
CREATE INDEX samples_in_turn ON detc_kept.samples USING btree (arm, shown, place);
CREATE INDEX screens_of_checks ON detc_kept.screens USING btree (sample, outcome) WHERE (pull IS NULL);
CREATE INDEX sets_by_session ON detc_kept.sets USING btree (session) WHERE (session IS NOT NULL);
CREATE INDEX sets_open ON detc_kept.sets USING btree (expires_at) WHERE (state = 'open'::text);
