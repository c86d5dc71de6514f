-- A call's record, then about `budget` bytes of its log after `position`, as number, chunks, ...
--include agents/slot
local id, position, budget, watcher = ARGV[1], ARGV[2], tonumber(ARGV[3]), ARGV[4]

local names = {
  'caller', 'session', 'resumable', 'task', 'vocabulary', 'started', 'seq', 'ending', 'number', 'ended',
  'context_id', 'outcome',
}
local record = {host = redis.call('HGET', presence, 'node') or ''}
for i, value in ipairs(redis.call('HMGET', call_key(id), unpack(names))) do
  record[names[i]] = value or nil
end
if not record.caller then return {} end
record.log_gone = record.seq ~= '0' and redis.call('EXISTS', log_key(id)) == 0
if not record.ended and watcher ~= '' then add_watcher(id, watcher) end

local reply = {cjson.encode(record)}
while budget > 0 do
  local entry = redis.call('XRANGE', log_key(id), '(' .. position .. '-0', '+', 'COUNT', 1)[1]
  if not entry then break end
  position = string.match(entry[1], '%d+')
  reply[#reply + 1] = position
  reply[#reply + 1] = entry[2][2]
  budget = budget - #entry[2][2]
end
return reply
