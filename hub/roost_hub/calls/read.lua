local clock = require('store.clock')
local calls = require('calls.call')
local questions = require('calls.questions')
local queue = require('calls.queue')
local records = require('calls.record')
local _, args = ...

local function find()
  if args.ref then return args.ref, records.load(args.ref) end
  local ref, record = records.of_caller(args.request_id, args.caller_id or '')
  if record then return ref, record end
  return records.latest(args.request_id)
end

local ref, record = find()
if not record then return {} end
records.summary(ref, record)
local id = record.content
if not id then return {record = record} end

local call = calls.key(id)
local ending, task = unpack(redis.call('HMGET', call, 'ending', 'task'))
record.ending, record.task = ending or nil, task or nil
if record.state == 'queued' then record.queue_position = queue.position(id) end
if not record.ended then record.host = calls.host(id) end

if not record.ended and args.watcher ~= '' then
  -- HDEL comes first because a full store refuses a script only if its first write adds data.
  redis.call('HDEL', call, 'wanted_at')
  if record.state == 'queued' then redis.call('HSET', call, 'wanted_at', clock.ms) end
  calls.add_node(id, 'watchers', args.watcher)
end

local log, entries = records.log_key(id), {}
local budget, position = args.budget, string.format('%.0f', args.position)
while budget > 0 do
  local entry = redis.call('XRANGE', log, '(' .. position .. '-0', '+', 'COUNT', 1)[1]
  if not entry then break end
  position = string.match(entry[1], '%d+')
  entries[#entries + 1] = {last = position, chunks = entry[2][2]}
  budget = budget - #entry[2][2]
end

local wants_answers = args.known_answers and record.interactive
local answers = wants_answers and questions.answers(id, args.known_answers) or nil
return {record = record, entries = entries, answers = answers}
