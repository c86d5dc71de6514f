local clock = require('store.clock')
local slot = require('agents.slot')
local instances = require('agents.instances')
local calls = require('calls.call')
local questions = require('calls.questions')
local records = require('calls.record')
local stored_bytes = require('calls.stored_bytes')
local _, args = ...

local id, ending = args.request_id, args.ending
local logged, size, ended, instance_id, account =
  unpack(redis.call('HMGET', calls.key(id), 'seq', 'size', 'ended', 'instance', 'account'))
logged = tonumber(logged)

if instances.is_fenced(args.instance_id, args.conn) then
  -- A fenced writer adds no chunks, but a cancel or a timeout holds whoever decided on it.
  if ending and ending.number == 0 then calls.end_call(id, ending) end
  return slot.result({status = 'fenced'})
end
-- A failover that loses writes can put a call back in the queue. It is ended here so that it does
-- not run again, unless another instance has it by now.
local is_anothers = instance_id and instance_id ~= args.instance_id
if ended or not logged or is_anothers then return slot.result({status = 'ended'}) end
if args.first > logged + 1 or not instance_id then
  calls.end_call(id, calls.DATA_LOST)
  return slot.result({status = 'ended'})
end

if args.last > logged then
  -- An entry's id is the number of its last chunk. After a repeat, entries may overlap.
  redis.call('XADD', records.log_key(id), args.last .. '-0', 'chunks', args.chunks)
  redis.call('HSET', calls.key(id), 'seq', args.last, 'size', args.size, 'held', args.held)
  if args.has_reset then redis.call('HSET', calls.key(id), 'has_reset', 1) end
  stored_bytes.add(account, args.size - size)
end
for _, question in ipairs(args.questions) do questions.ask(id, question) end
if #args.questions > 0 then calls.offer_queued() end
if ending then calls.end_call(id, ending) end
if not args.known_answers then return slot.result({status = 'written'}) end

local deadline = questions.deadline_of(id)
return slot.result({
  status = 'written',
  answers = questions.answers(id, args.known_answers),
  wait_ms = deadline and math.max(1, deadline - clock.ms),
})
