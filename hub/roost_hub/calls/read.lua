local clock = require('store.clock')
local calls = require('calls.call')
local questions = require('calls.questions')
local queue = require('calls.queue')
local _, args = ...

local FIELDS = {
  'caller', 'session', 'resumable', 'task', 'vocabulary', 'started', 'dispatched', 'seq', 'ending',
  'number', 'ended', 'context_id', 'state', 'in_session', 'interactive',
}

local id = args.request_id
local call, log, record = calls.key(id), calls.log_key(id), {}
for i, value in ipairs(redis.call('HMGET', call, unpack(FIELDS))) do
  record[FIELDS[i]] = value or nil
end
if not record.caller then return {} end
record.host = record.ended and '' or calls.host(id)
record.log_gone = record.seq ~= '0' and redis.call('EXISTS', log) == 0
if record.state == 'queued' then record.queue_position = queue.position(id) end

if not record.ended and args.watcher ~= '' then
  if record.state == 'queued' then
    -- HDEL comes first because a full store refuses a script only if its first write adds data.
    redis.call('HDEL', call, 'wanted_at')
    redis.call('HSET', call, 'wanted_at', clock.ms)
  end
  calls.add_node(id, 'watchers', args.watcher)
end

local entries, budget, position = {}, args.budget, string.format('%.0f', args.position)
while budget > 0 do
  local entry = redis.call('XRANGE', log, '(' .. position .. '-0', '+', 'COUNT', 1)[1]
  if not entry then break end
  position = string.match(entry[1], '%d+')
  entries[#entries + 1] = {last = position, chunks = entry[2][2]}
  budget = budget - #entry[2][2]
end

local wants_answers = args.known_answers and record.interactive == '1'
local answers = wants_answers and questions.answers(id, args.known_answers) or nil
return {record = record, entries = entries, answers = answers}
