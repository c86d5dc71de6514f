-- Newest first, each with whether it is unread.
--include features/board/slot
local agent_id, list, first, last = unpack(ARGV)
local found = {}
for i, id in ipairs(redis.call('ZRANGE', key('author', agent_id, list), first, last, 'REV')) do
  local is_unread = redis.call('ZSCORE', key('author', agent_id, 'unread'), id)
  found[i] = {redis.call('HGET', key('author', agent_id, 'notices'), id), is_unread and 1 or 0}
end
return found
