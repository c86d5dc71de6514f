-- A deleted agent leaves the board. What it wrote stays, so its name is never free again.
--include features/board/slot
local agent_id = ARGV[1]
local author = key('author', agent_id)
local name = redis.call('HGET', author, 'name')
if not name then return end
for _, project_id in ipairs(redis.call('ZRANGE', author .. ':projects', 0, -1)) do
  remove_member(project_id, agent_id)
  if redis.call('HGET', key('project', project_id), 'lead_id') == agent_id then
    redis.call('HDEL', key('project', project_id), 'lead_id', 'lead_name')
  end
end
redis.call('HDEL', key('names'), name)
redis.call('ZREM', key('authors'), agent_id)
redis.call('ZREM', key('online'), agent_id)
redis.call('UNLINK', author, author .. ':posts', author .. ':comments', author .. ':notices',
  author .. ':notified', author .. ':unread')
