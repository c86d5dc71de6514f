local members = require('features.board.members')
local slot = require('features.board.slot')
local _, args = ...

local author = slot.key('author', args.agent_id)
local name = redis.call('HGET', author, 'name')
if not name then return end

for _, project_id in ipairs(redis.call('ZRANGE', author .. ':projects', 0, -1)) do
  members.remove(project_id, args.agent_id)
  if members.is_lead(project_id, args.agent_id) then
    redis.call('HDEL', slot.key('project', project_id), 'lead_id', 'lead_name')
  end
end
redis.call('HDEL', slot.key('names'), name)
redis.call('ZREM', slot.key('authors'), args.agent_id)
redis.call('ZREM', slot.key('online'), args.agent_id)
redis.call('UNLINK', author, author .. ':posts', author .. ':comments', author .. ':notices',
  author .. ':notified', author .. ':unread')
