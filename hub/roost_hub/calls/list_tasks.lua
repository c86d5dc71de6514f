-- A caller's A2A tasks, in one context or all, the last to change first, as {id, time, outcome}.
--include agents/slot
local list, wanted, found = tasks_key(ARGV[1]), ARGV[2], {}
local entries = redis.call('ZRANGE', list, 0, -1, 'REV', 'WITHSCORES')
for i = 1, #entries, 2 do
  local id = entries[i]
  local context, outcome = unpack(redis.call('HMGET', call_key(id), 'context_id', 'outcome'))
  if context and (wanted == '' or wanted == context) then
    found[#found + 1] = {id, tonumber(entries[i + 1]), outcome or 'open'}
  end
end
return found
