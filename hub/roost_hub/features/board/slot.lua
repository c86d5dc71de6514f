-- The board is one slot, so that a post, its indexes and its notifications change together.
--include store/old_clock
local function key(...) return KEYS[1] .. ':' .. table.concat({...}, ':') end
local function next_in_order() return redis.call('INCR', key('order')) end

-- A post's state is a hash. Each revision of its text is an entry in the stream `posts`.
local function revision(entry) return redis.call('XRANGE', key('posts'), entry, entry)[1][2] end

-- A project has a list for each way of filtering by status and type. '' stands for any.
local function post_list(project_id, status, kind)
  return key('project', project_id, 'posts', #status, status .. kind)
end

local function add_member(project_id, agent_id, role)
  local order = next_in_order()
  redis.call('ZADD', key('project', project_id, 'members'), order, agent_id)
  redis.call('ZADD', key('author', agent_id, 'projects'), order, project_id)
  redis.call('HSET', key('member', project_id, agent_id), 'role', role, 'joined_at', now)
end

local function remove_member(project_id, agent_id)
  redis.call('ZREM', key('project', project_id, 'members'), agent_id)
  redis.call('ZREM', key('author', agent_id, 'projects'), project_id)
  redis.call('DEL', key('member', project_id, agent_id))
end
