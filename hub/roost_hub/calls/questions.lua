-- The questions of calls. A record is a StoredQuestion (see model.py).
local clock = require('store.clock')
local slot = require('agents.slot')

-- The calls that have open questions, scored by their earliest deadline.
local asking = KEYS[1] .. ':asking'

local questions = {}

local function records_key(id) return KEYS[1] .. ':questions:' .. id end
-- A call's open questions, scored by their deadline.
local function open_key(id) return asking .. ':' .. id end
-- The ids of a call's closed questions, in the order in which they were closed.
local function closed_key(id) return KEYS[1] .. ':answered:' .. id end

local function save(id, question)
  redis.call('HSET', records_key(id), question.question_id, cmsgpack.pack(question))
end

local function first_score(key)
  return tonumber(redis.call('ZRANGE', key, 0, 0, 'WITHSCORES')[2])
end

local function update_state(id)
  local deadline = first_score(open_key(id))
  if deadline then redis.call('ZADD', asking, deadline, id) else redis.call('ZREM', asking, id) end
  redis.call('HSET', slot.call_key(id), 'state', deadline and 'input_required' or 'running')
end

function questions.find(id, question_id)
  local packed = redis.call('HGET', records_key(id), question_id)
  return packed and cmsgpack.unpack(packed) or nil
end

local function find_all(id, question_ids)
  local found = {}
  for i, question_id in ipairs(question_ids) do found[i] = questions.find(id, question_id) end
  return found
end

function questions.ids(id) return redis.call('HKEYS', records_key(id)) end

function questions.open(id) return find_all(id, redis.call('ZRANGE', open_key(id), 0, -1)) end

-- How questions were closed, leaving out the first `known`.
function questions.answers(id, known)
  local answers = {}
  for i, question in ipairs(find_all(id, redis.call('LRANGE', closed_key(id), known, -1))) do
    answers[i] = {seq = question.seq, question_id = question.question_id, reply = question.reply}
  end
  return answers
end

-- The closed ones in the order in which they were closed, and then the rest.
function questions.all(id)
  local all = find_all(id, redis.call('LRANGE', closed_key(id), 0, -1))
  for _, question in ipairs(find_all(id, questions.ids(id))) do
    if not question.closed_at then table.insert(all, question) end
  end
  return all
end

-- `reply` is a Reply (see model.py), or nil if nobody answered.
function questions.close(id, question, reply)
  redis.call('ZREM', open_key(id), question.question_id)
  question.reply, question.closed_at = reply, clock.ms
  save(id, question)
  redis.call('RPUSH', closed_key(id), question.question_id)
  update_state(id)
end

-- Does nothing if the call has this question already.
function questions.ask(id, question)
  if redis.call('HEXISTS', records_key(id), question.question_id) == 1 then return end
  question.asked_at = clock.ms
  if question.timeout_ms == 0 then return questions.close(id, question, nil) end
  save(id, question)
  redis.call('ZADD', open_key(id), clock.ms + question.timeout_ms, question.question_id)
  update_state(id)
end

function questions.close_overdue(id)
  local overdue = redis.call('ZRANGE', open_key(id), 0, clock.ms, 'BYSCORE')
  for _, question in ipairs(find_all(id, overdue)) do questions.close(id, question, nil) end
end

-- Up to `most` calls with a question whose deadline is at or before `time`.
function questions.calls_due(time, most)
  return redis.call('ZRANGE', asking, 0, time, 'BYSCORE', 'LIMIT', 0, most)
end

-- How many of the calls in a sorted set have an open question.
function questions.count_among(key) return redis.call('ZINTERCARD', 2, asking, key) end

function questions.deadline_of(id) return tonumber(redis.call('ZSCORE', asking, id)) end

function questions.next_deadline() return first_score(asking) end

-- The call has ended, so its open questions will never be answered.
function questions.abandon(id)
  redis.call('ZREM', asking, id)
  redis.call('DEL', open_key(id))
end

function questions.clear(id) redis.call('UNLINK', records_key(id), closed_key(id)) end

return questions
