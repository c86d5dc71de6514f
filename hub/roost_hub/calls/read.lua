local slot = require('agents.slot')
local calls = require('calls.call')
local _, args = ...

local FIELDS = {
  'caller', 'session', 'resumable', 'task', 'vocabulary', 'started', 'seq', 'ending', 'number',
  'ended', 'context_id',
}

local call, log = calls.key(args.request_id), calls.log_key(args.request_id)
local record = {host = redis.call('HGET', slot.presence, 'node') or ''}
for i, value in ipairs(redis.call('HMGET', call, unpack(FIELDS))) do
  record[FIELDS[i]] = value or nil
end
if not record.caller then return {} end
record.log_gone = record.seq ~= '0' and redis.call('EXISTS', log) == 0

if not record.ended and args.watcher ~= '' then
  calls.add_node(args.request_id, 'watchers', args.watcher)
end

local entries, budget, position = {}, args.budget, string.format('%.0f', args.position)
while budget > 0 do
  local entry = redis.call('XRANGE', log, '(' .. position .. '-0', '+', 'COUNT', 1)[1]
  if not entry then break end
  position = string.match(entry[1], '%d+')
  entries[#entries + 1] = {last = position, chunks = entry[2][2]}
  budget = budget - #entry[2][2]
end
return {record = record, entries = entries}
