-- Record mailboxes' counts, given as agent, time and count in turn, and keep their total.
-- Safe to repeat. Of two nodes that count one mailbox, the later count stands.
local backlog = KEYS[1]
for index = 1, #ARGV, 3 do
  local agent_id, at, count = ARGV[index], ARGV[index + 1], tonumber(ARGV[index + 2])
  local counted_at = backlog .. ':at:' .. agent_id
  if tonumber(at) > (tonumber(redis.call('GET', counted_at)) or 0) then
    redis.call('SET', counted_at, at, 'EX', 60)
    local change = count - (tonumber(redis.call('HGET', backlog, agent_id)) or 0)
    if change ~= 0 then
      if redis.call('HINCRBY', backlog, 'total', change) == 0 then redis.call('HDEL', backlog, 'total') end
      if count > 0 then redis.call('HSET', backlog, agent_id, count) else redis.call('HDEL', backlog, agent_id) end
    end
  end
end
